package e2e

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

// withSetting replaces the value of the first key of that name.
func withSetting(t *testing.T, config, key, value string) string {
	t.Helper()
	at := regexp.MustCompile(`(?m)^ *` + key + `: (\S+)`).FindStringSubmatchIndex(config)
	if at == nil {
		t.Fatalf("the example has no %s", key)
	}
	return config[:at[2]] + value + config[at[3]:]
}

func exampleNode(t *testing.T, clf, store string) (string, harness.Files) {
	t.Helper()
	config := withSetting(t, textOf(t, examplesFolder, "cluster", "node.yaml"), "store", store)
	files := harness.Files{"lines.csv": textOf(t, examplesFolder, "cluster", "lines.csv")}
	return strings.ReplaceAll(config, "clf1.access", clf+".access"), files
}

func startExampleNode(t *testing.T, name, clf, store string) *harness.Agent {
	t.Helper()
	config, files := exampleNode(t, clf, store)
	command := harness.Command("run", "-c", harness.WriteConfig(t, harness.AdminConfig(config), files))
	command.Env = append(command.Env, "SECANT_IDENTITY="+name+".access.example", "SECANT_LISTEN=tcp://127.0.0.1:0")
	node := harness.StartCommand(t, command)
	node.WaitLog(`msg=ready`)
	return node
}

func TestTheClusterExampleGrowsFromOneNodeToThree(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	send := func(to *harness.Agent, arguments ...string) (sent *harness.Process) {
		harness.Eventually(t, "an answer other than 5012", func() bool {
			sent = harness.Run(t, append([]string{"send", "--to", to.URL(), "--address-realm", "public"}, arguments...)...)
			return !strings.Contains(sent.Stdout(), "Result-Code: 5012")
		})
		return sent
	}
	alone, backup := startExampleNode(t, "node1", "clf1", "file:data"), filepath.Join(t.TempDir(), "clf1.backup")
	wantMatches(t, send(alone, "bind", "--address", "100.64.0.1", "--logical-access-id", "line-1"), 0)
	wantMatches(t, alone.Ask("export", "--backup", "clf1.access.example", backup), 0)
	alone.Stop()

	store := etcdtest.Shared(t).Setting(etcdtest.Prefix())
	first := startExampleNode(t, "node1", "clf1", store)
	wantMatches(t, first.Ask("import", "--backup", "clf1.access.example", backup), 0)
	second, third := startExampleNode(t, "node2", "clf1", store), startExampleNode(t, "node3", "clf1", store)
	wantMatches(t, send(second, "bind", "--address", "100.64.0.2", "--logical-access-id", "line-2"), 0)
	for _, node := range []*harness.Agent{first, second, third} {
		wantMatches(t, send(node, "udr", "--address", "100.64.0.1"), 0, "Origin-Host: clf1.access.example", "Nice")
		wantMatches(t, send(node, "udr", "--address", "100.64.0.2"), 0, "Origin-Host: clf1.access.example", "Antibes")
	}
}

func TestTheManualsAccessToEtcdNeedsOnlyItsPrefix(t *testing.T) {
	t.Parallel()
	etcd := etcdtest.Start(t, etcdtest.Options{TLS: true, Auth: true})
	if _, err := etcd.Client().RoleRevokePermission(t.Context(), etcdtest.User, "\x00", "\x00"); err != nil {
		t.Fatal(err)
	}
	if _, err := etcd.Client().RoleGrantPermission(t.Context(), etcdtest.User,
		"/secant/", clientv3.GetPrefixRangeEnd("/secant/"), clientv3.PermissionType(clientv3.PermReadWrite)); err != nil {
		t.Fatal(err)
	}
	access := regexp.MustCompile("(?s)```yaml\n( +etcd:.*?)```").FindStringSubmatch(textOf(t, "../docs/cluster.md"))
	if access == nil {
		t.Fatal("the manual shows no `etcd` key")
	}
	config, files := exampleNode(t, "clf1", etcd.Setting("secant/clf1"))
	files["etcd-ca.pem"], files["node.pem"], files["node.key"] = textOf(t, etcd.CA), textOf(t, etcd.Cert), textOf(t, etcd.Key)
	files["etcd.password"] = etcdtest.Password + "\n"
	node := startLinked(t, withSetting(t, config, "listen", "tcp://127.0.0.1:0")+access[1], files)

	// A notification needs a lease as well.
	af := raw.Dial(t, node.address, raw.Node{Host: "watcher.ims.example"})
	subscribeToLogon(t, af, "100.64.0.1")
	node.mustBind(t, "100.64.0.1", "line-1")
	node.wantLine(t, "100.64.0.1", "line-1")
	af.Reply(af.NextRequest(), raw.Success)
}

func subscribeToLogon(t *testing.T, af *raw.Link, address string) {
	t.Helper()
	got := retry(t, func() reply {
		return replyOf(af.Ask(subscribeRequest(af.Node, publicAddress(address), eventLogon)))
	})
	if got.result != raw.Success {
		t.Fatalf("a subscription got %v", got.result)
	}
}

func TestTheClusterExampleShardsByAddressRange(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	config := withSetting(t, textOf(t, examplesFolder, "cluster", "front.yaml"), "listen", "tcp://127.0.0.1:0")
	stores := map[string]string{}
	nodes := map[string]*harness.Agent{}
	for number, clf := range map[string]string{"1": "clf1", "2": "clf1", "4": "clf2", "5": "clf2"} {
		if stores[clf] == "" {
			stores[clf] = etcdtest.Shared(t).Setting(etcdtest.Prefix())
		}
		nodes[number] = startExampleNode(t, "node"+number, clf, stores[clf])
		config = strings.Replace(config, "tcp://127.0.0.1:387"+number+"}", nodes[number].URL()+"}", 1)
	}
	if regexp.MustCompile(`:387\d}`).MatchString(config) || strings.Count(config, "connect:") != len(nodes) {
		t.Fatalf("the example dials other nodes than the test's:\n%s", config)
	}
	front := startLinked(t, config, harness.Files{"shards.csv": textOf(t, examplesFolder, "cluster", "shards.csv")})
	for number := range nodes {
		front.WaitLog(`link opened.*node` + number)
	}
	af := raw.Dial(t, front.address, raw.Node{Host: "watcher.ims.example"})
	ask := func(key raw.AVP) (answer *raw.Message) {
		retry(t, func() reply {
			answer = front.af.Call(afRequest(front.af.Node, raw.UDR, key))
			return replyOf(answer)
		})
		return answer
	}
	sessions := []struct{ address, line, user, clf string }{
		{"100.127.255.255", "line-1", "alice@isp.example", "clf1.access.example"},
		{"10.0.0.1", "line-2", "bob@isp.example", "clf2.access.example"},
	}
	for _, each := range sessions {
		subscribeToLogon(t, af, each.address)
		front.mustBind(t, each.address, each.line)
		notification := af.NextRequest()
		wantTexts(t, notification, raw.OriginHost, each.clf)
		af.Reply(notification, raw.Success)
	}
	wantServed := func() {
		for _, each := range sessions {
			wantAnswer(t, ask(publicAddress(each.address)), raw.Success, each.clf)
			wantAnswer(t, ask(byUser(each.user)), raw.Success, each.clf)
		}
		wantResult(t, ask(publicAddress("100.64.0.9")), raw.Unknown)
		wantResult(t, ask(byUser("nobody@isp.example")), raw.Unknown)
	}
	wantServed()
	nodes["1"].Stop()
	nodes["4"].Stop()
	wantServed()
}
