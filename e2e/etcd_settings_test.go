package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

func TestCheckExplainsEtcdSettings(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	const tables, secret = "store: etcd://127.0.0.1:1/a\n", "hunter2"
	hss := func(name, keys string) string {
		return "  - {kind: hss, networks: lcs.example, identity: " + name + ".example, " + keys + "}\n"
	}
	for _, each := range []struct {
		config, want string
		status       int
	}{
		{"store: ETCD://127.0.0.1:1, [::1]:1/a/b/", "", 0},
		{"store: etcd://127.0.0.1:1/", "yaml:1: store: \"etcd://127.0.0.1:1/\" has no prefix", 1},
		{"store: etcd://127.0.0.1/a", `expected HOST:PORT for the member "127.0.0.1"`, 1},
		{"store: etcd://https://127.0.0.1:1/a", "`etcd.tls` turns TLS on", 1},
		{"store: etcd://127.0.0.1:1/a,127.0.0.1:2/a", "after the last member", 1},
		{"store: etcd://me:" + secret + "@127.0.0.1:1/a", "takes no credentials", 1},
		{"store: file:x\netcd: {timeout: 1s}", "yaml:2: etcd: has no use", 1},
		{tables + "etcd: {timeout: 0s}", "yaml:2: etcd.timeout: 0s is not a time limit", 1},
		{tables + "etcd: {stale_reads: 0}", "", 0},
		{tables + "etcd: {tls: {}}", "etcd.tls.ca: is missing", 1},
		{tables + "etcd: {tls: {ca: absent.pem}}", "expected a readable PEM file", 1},
		{tables + "etcd: {tls: {ca: password}}", "holds no certificate", 1},
		{tables + "etcd: {user: me}", "etcd.password_file: is missing", 1},
		{tables + "etcd: {password_file: password}", "etcd.user: is missing", 1},
		{tables + "etcd: {user: me, password: " + secret + "}", `unknown key "password"`, 1},
		{tables + "etcd: {user: me, password_file: " + secret + "}", "cannot read the password", 1},
		{tables + "etcd: {user: me, password_file: password}", "warning: etcd.password_file: the password and the records cross", 0},
		{tables + "backends:\n" + hss("h", "store: etcd://127.0.0.1:1/a/b"),
			"yaml:3: backends[0].store: shares its keys in etcd with the tables", 1},
		{tables + "backends:\n" + hss("h", "store: etcd://127.0.0.1:1/ab") + hss("i", "store: etcd://127.0.0.1:2/a"), "", 0},
		{"backends:\n" + hss("h", "store: etcd://127.0.0.1:1/a") + hss("i", `store: "etcd://127.0.0.1:2,127.0.0.1:1/a"`),
			"with backend h.example", 1},
		{"backends:\n" + hss("h", "store: etcd://127.0.0.1:1,127.0.0.1:2/a"), "quotes around a value that has a comma", 1},
		{"backends:\n" + hss("h", "store: etcd://127.0.0.1:1/a, etcd: {timeout: 5s}"), "well under `timers.answer`", 0},
		{"backends: [{kind: nacf, identity: n.example, etcd: {user: me}}]", "backends[0].etcd: has no use", 1},
		{"backends: [{kind: clf, identity: c.example, etcd: {user: me}}]", "backends[0].etcd: has no use", 1},
	} {
		check := harness.Run(t, "check", "-c", harness.WriteConfig(t, each.config, harness.Files{"password": secret + "\n"}))
		if check.Wait() != each.status || !strings.Contains(check.Log(), each.want) || strings.Contains(check.Log(), secret) {
			t.Errorf("%s\nends with %d, want %d and %q, and no password:\n%s", each.config,
				check.Wait(), each.status, each.want, check.Log())
		}
	}
}

func TestEtcdWithTLSAndAPassword(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{TLS: true, Auth: true})
	agent := harness.StartWithAdmin(t, fmt.Sprintf(`
log: {level: debug}
store: %s
etcd: &access {tls: {ca: %q, cert: %q, key: %q}, user: %s, password_file: password}
backends: [{kind: hss, identity: hss1.core.example, store: %q, etcd: *access}]
`, cluster.Setting("tables"), cluster.CA, cluster.Cert, cluster.Key, etcdtest.User, cluster.Setting("hss")),
		harness.Files{"password": "\ufeff" + etcdtest.Password + "\r\n"})
	mustAsk(t, agent, 0, "applied 1", "records", "add", "subscribers", "imsi=001010000000001")
	mustAsk(t, agent, 0, "", "reload")
	harness.WriteFile(t, filepath.Join(filepath.Dir(agent.Config), "password"), etcdtest.Password+"2")
	mustAsk(t, agent, 1, "`etcd` or its password has changed, which needs a restart", "reload")
	_, status := agent.HTTP(http.MethodGet, "/api/v1/status", "")
	if strings.Count(status, `"medium":"etcd","state":"ok"`) != 2 {
		t.Errorf("the status lacks a store: %s", status)
	}
	if shown := status + scrapeMetrics(t, agent) + agent.Log(); strings.Contains(shown, etcdtest.Password) {
		t.Errorf("the password is shown: %s", shown)
	}
}
