package e2e

import (
	"crypto/x509"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

const operatedConfig = `
store: file:rows
peers: [{identity: "*.ims.example"}]
tables:
  ranges: {kind: address, file: ranges.csv}
routes:
  - {name: by-address, match: {application: e2}, lookup: ranges, action: proxy}
backends:
  - {kind: clf, identity: clf1.access.example, afs: {id: p-cscf, from: "*.ims.example", items: all, events: all}}
  - {kind: hss, identity: hss1.core.example, store: "file:hss", networks: lcs.example}
`

var operatedFiles = harness.Files{
	"ranges.csv": "address_realm,range,target\npublic,192.0.2.0/24,clf1.access.example\npublic,192.0.2.0/25,clf1.access.example\n",
}

func editFile(t *testing.T, agent *harness.Agent, name, old, fresh string) {
	t.Helper()
	path := filepath.Join(filepath.Dir(agent.Config), name)
	text, err := os.ReadFile(path)
	if err != nil || !strings.Contains(string(text), old) {
		t.Fatalf("%s does not hold %q: %v", name, old, err)
	}
	harness.WriteFile(t, path, strings.Replace(string(text), old, fresh, 1))
}

func askOperated(t *testing.T, agent *harness.Agent) {
	t.Helper()
	harness.Run(t, "send", "--to", agent.URL(), "udr", "--address", "192.0.2.10", "--address-realm", "public")
}

func TestAdminStatusCountsTraffic(t *testing.T) {
	t.Parallel()
	agent := harness.StartWithAdmin(t, operatedConfig, operatedFiles)
	askOperated(t, agent)
	askOperated(t, agent)
	// An unknown user is no error, but a realm that is not served is one.
	stray := dialAs(t, agent, "stray.ims.example")
	wantResult(t, stray.Ask(stray.Request(raw.SLh, raw.RIR, "nowhere.test")), 3003)
	wantMatches(t, agent.Ask("status"), 0, "dra.example in example is ready", "Requests: 3, answers: 3, errors: 1\n",
		`by-address +proxy +2\n`, `ranges +address +2\n`, `clf1.access.example +clf +memory +0 +2 +0 +0 `,
		`hss +durable .*subscribers: 0`)
	_, metrics := agent.HTTP("GET", "/metrics", "")
	for _, series := range []string{`"agent",outcome="error"} 1`, `"server",outcome="error"} 0`, `"server",outcome="not_found"} 2`} {
		if !strings.Contains(metrics, "secant_transactions_total{answered_by="+series+"\n") {
			t.Errorf("the metrics disagree: none ends in %s", series)
		}
	}
	var status struct{ Totals struct{ Requests int } }
	if err := json.Unmarshal([]byte(agent.Ask("status", "--json").Stdout()), &status); err != nil || status.Totals.Requests != 3 {
		t.Errorf("got %+v, %v", status, err)
	}
}

func TestAdminDisablesAndEnablesAPeer(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	far := harness.Start(t, "identity: far.example\npeers: {identity: dra.example}", nil)
	agent := harness.StartWithAdmin(t, fmt.Sprintf("peers: {identity: far.example, connect: %q}", far.URL()), nil)
	await := func(pattern string) {
		t.Helper()
		harness.Eventually(t, pattern, func() bool { return regexp.MustCompile(pattern).MatchString(agent.Ask("status").Stdout()) })
	}
	await(`far.example +open +\d+s +` + far.URL())
	wantMatches(t, agent.Ask("peer", "drain", "FAR.example"), 0, `far.example is draining \(state: open`)
	wantMatches(t, agent.Ask("peer", "disable", "far.example"), 0, "far.example is disabled")
	await(`far.example +closed, disabled .*s ago, \w+`)
	wantMatches(t, agent.Ask("peer", "enable", "far.example"), 0, "far.example is enabled")
	await(`far.example +open +\d`)
	wantMatches(t, agent.Ask("peer", "drain", "fra.example"), 1, `did you mean "far.example"`)
	wantMatches(t, agent.Ask("peer", "drain"), 2, "name one peer")
}

func TestAdminReloadAppliesAllOrNothing(t *testing.T) {
	t.Parallel()
	agent := harness.StartWithAdmin(t, operatedConfig, operatedFiles)
	editFile(t, agent, "secant.yaml", "by-address", "renamed")
	editFile(t, agent, "ranges.csv", "192.0.2.0/25", "192.0.2.999")
	wantMatches(t, agent.Ask("reload"), 1, `ranges.csv:3: .*192.0.2.999`, "nothing has changed")
	wantMatches(t, agent.Ask("status"), 0, "by-address", "last reload FAILED.*ranges.csv:3")
	if strings.Contains(agent.Log(), "192.0.2.999") {
		t.Error("the log quotes a row")
	}

	editFile(t, agent, "ranges.csv", "192.0.2.999", "192.0.2.9")
	editFile(t, agent, "secant.yaml", "{listen: 127.0.0.1:0}", "{listen: localhost:0}")
	wantMatches(t, agent.Ask("reload", "--json"), 1, "`admin.listen` has changed, which needs a restart", `"ok": false`)
	editFile(t, agent, "secant.yaml", "localhost:0", "127.0.0.1:0")
	editFile(t, agent, "secant.yaml", "realm: example", "realm: other")
	wantMatches(t, agent.Ask("reload"), 1, "`realm` has changed, which needs a restart")
	wantMatches(t, agent.Ask("status"), 0, "by-address")

	editFile(t, agent, "secant.yaml", "realm: other", "realm: example")
	wantMatches(t, agent.Ask("reload"), 0, "reloaded .*secant.yaml")
	wantMatches(t, agent.Ask("status"), 0, "renamed", "Reloaded ")
}

func TestARefusedReloadNamesAllThatNeedsARestart(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	issued := newAuthority(t, "admin").issue("dra.example")
	agent := harness.StartWithAdmin(t, operatedConfig, operatedFiles)
	var named []string
	for _, change := range []struct{ old, fresh, name string }{
		{"file:rows", "file:other-rows", "(?m)(^|changed: )`store` has changed"},
		{"file:hss", "file:other-hss", "hss1.core.example: `store` has changed"},
		{"realm: example", "realm: other", "`realm` has changed"},
		{"peers:", "log: {format: json}\npeers:", "`log.format` has changed"},
		{"{listen: 127.0.0.1:0", "{listen: localhost:0", "`admin.listen` has changed"},
		{"localhost:0", fmt.Sprintf("localhost:0, tls: {cert: %q, key: %q}", issued.path("cert.pem"), issued.path("key.pem")),
			"`admin.tls` has been added"},
	} {
		editFile(t, agent, "secant.yaml", change.old, change.fresh)
		named = append(named, change.name)
		wantMatches(t, agent.Ask("reload"), 1, named...)
	}
}

func TestAdminCommandsSayWhatToDoWithoutAnAgent(t *testing.T) {
	harness.SkipUnderRace(t)
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	// A connection's own port is taken, and nothing listens on it.
	held, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	defer held.Close()
	closed := held.LocalAddr().String()
	wantMatches(t, harness.Run(t, "status", "--admin", closed), 1, "no agent answers at http://"+closed, "`admin: ")
	wantMatches(t, harness.Run(t, "reload", "-c", harness.WriteConfig(t, "admin: "+closed, nil)),
		1, "no agent answers at http://"+closed, "{listen: "+closed+"}", "needs a restart")
	wantMatches(t, harness.Run(t, "status", "-c", harness.WriteConfig(t, "", nil)), 1, "has no `admin` key")
	wantMatches(t, harness.Run(t, "status", "--admin", "tcp://"+closed), 2, "expected http://")
	wantMatches(t, checkConfig(t, "admin: {listen: '0.0.0.0:9868'}"), 1, "secant.yaml:1: admin.token_file: missing")
}

func TestAdminTokenAndCertificateReload(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	const oldToken, newToken = "old-0123456789abcdef", "new-0123456789abcdef"
	forLoopback := func(c *x509.Certificate) { c.IPAddresses = []net.IP{net.IPv4(127, 0, 0, 1)} }
	old, fresh := newAuthority(t, "old").issue("dra.example", forLoopback), newAuthority(t, "new").issue("dra.example")
	old.write("token", []byte(oldToken))
	agent := harness.StartWithAdmin(t, "admin: {listen: 127.0.0.1:0, token_file: token, tls: {cert: cert.pem, key: key.pem}}",
		harness.Files{"token": oldToken + "\n", "cert.pem": string(old.chain), "key.pem": string(old.read("key.pem"))})
	asBefore := func(command string) *harness.Process {
		return agent.Ask(command, "--ca", old.path("ca.pem"), "--token-file", old.path("token"))
	}
	wantMatches(t, agent.Ask("status"), 1, "--ca FILE")
	wantMatches(t, agent.Ask("status", "--ca", old.path("ca.pem")), 1, "asks for a bearer token", "--token-file")
	wantMatches(t, harness.Run(t, "status", "--admin", strings.Replace(agent.AdminURL(), "https", "http", 1)), 1, "expects TLS")

	editFile(t, agent, "token", oldToken, newToken)
	editFile(t, agent, "cert.pem", string(old.chain), string(fresh.chain))
	wantMatches(t, asBefore("reload"), 1, "admin.tls: cannot use the certificate")
	wantMatches(t, asBefore("status"), 0, "is ready")
	editFile(t, agent, "key.pem", string(old.read("key.pem")), string(fresh.read("key.pem")))
	wantMatches(t, asBefore("reload"), 0, "reloaded")
	wantMatches(t, asBefore("status"), 1, "certificate")

	// The file alone gives the address, the token and what to trust, though the certificate names no address.
	editFile(t, agent, "secant.yaml", "127.0.0.1:0", strings.TrimPrefix(agent.AdminURL(), "https://"))
	wantMatches(t, harness.Run(t, "status", "-c", agent.Config), 0, "is ready")
	wantMatches(t, harness.Run(t, "status", "-c", agent.Config, "--token-file", old.path("token")), 1, "not the one")
}
