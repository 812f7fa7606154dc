package e2e

import (
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

// A new user's mistakes must each say what to do next. Those with certificates are in tls_test.go.

func wantAdvice(t *testing.T, pattern string, arguments ...string) {
	t.Helper()
	wantMatches(t, harness.Run(t, arguments...), 1, pattern)
}

func TestAMistakeAtTheStartSaysWhatToDo(t *testing.T) {
	t.Parallel()
	taken := raw.Listen(t, raw.Node{})
	for config, advice := range map[string]string{
		"listen: " + taken.URL():                   taken.Address + `.*choose another port`,
		"admin: {listen: '" + taken.Address + "'}": `admin.listen.*` + taken.Address + `.*choose another port`,
		"admin: {listen: 0, token_file: absent}":   `absent: no such file.*make one there`,
		"pers: []":                                 `secant.yaml:1: .*did you mean "peers"`,
		"backends: [{kind: clf, identity: clf.example, store: 'file:secant.yaml/clf'}]": "secant.yaml/clf.*set `store` to a folder",
	} {
		wantAdvice(t, advice, "run", "-c", harness.WriteConfig(t, config, nil))
	}
	wantAdvice(t, `give -c the path of a YAML file`, "run", "-c", t.TempDir())
}

func TestCheckFindsTwoListenersOnOnePort(t *testing.T) {
	harness.SkipUnderRace(t)
	t.Parallel()
	for config, advice := range map[string]string{
		"listen: [tcp://0.0.0.0:3868, tcp://127.0.0.1:3868]": `secant.yaml:1: listen\[1\].*"tcp://0.0.0.0:3868".*choose another port`,
		"listen: tcp://127.0.0.1:3868\nadmin: 3868":          `secant.yaml:2: admin.listen.*for Diameter: choose another port`,
	} {
		wantAdvice(t, advice, "check", "-c", harness.WriteConfig(t, config, nil))
	}
}

func TestAWrongAddressRealmSaysWhatToDo(t *testing.T) {
	t.Parallel()
	agent := harness.Start(t, `
peers: [{identity: af.ims.example}, {identity: clf.access.example}]
tables: {ranges: {kind: address, file: ranges.csv}}
routes: [{lookup: ranges}]`, harness.Files{"ranges.csv": "address_realm,range,target\npublic,192.0.2.0/24,clf.access.example\n"})
	wantAdvice(t, `USER_UNKNOWN; check .*--address-realm.*secant explain`,
		"send", "--to", agent.URL(), "udr", "--address", "192.0.2.10", "--address-realm", "pubic")
}

func TestAWrongRealmSaysWhatToDoAtBothEnds(t *testing.T) {
	t.Parallel()
	agent := harness.Start(t, "peers: [{identity: af.ims.example, realm: ims.exmple}]", nil)
	wantAdvice(t, `(?s)"acess.example".*name the server's realm with --realm`,
		"send", "--to", agent.URL(), "udr", "--user", "alice", "--realm", "acess.example")
	agent.WaitLog(`cannot route.*peer=af.ims.example.*3003.*acess.example.*correct the client's Destination-Realm`)
	agent.WaitLog(`another realm.*realm=ims.example configured=ims.exmple.*correct realm`)
}

func TestAPeerThatIsDownSaysWhatToDoAtBothEnds(t *testing.T) {
	t.Parallel()
	server := raw.Listen(t, raw.Node{Host: "clf.access.example"})
	server.Refuse()
	agent := harness.Start(t,
		"peers: [{identity: '*.ims.example'}, {identity: clf.access.example, connect: '"+server.URL()+"'}]", nil)
	agent.WaitLog(`cannot open link.*peer=clf.access.example.*check that the peer is running`)
	for _, client := range []string{"a.ims.example", "b.ims.example"} {
		wantAdvice(t, `(?s)link to each server in the Destination-Realm is down.*secant status`,
			"send", "--to", agent.URL(), "udr", "--user", "alice", "--realm", "access.example", "--origin-host", client)
	}
	agent.WaitLog(`cannot route.*3002.*secant status`)
	agent.Stop()
	if log := agent.Log(); strings.Contains(log, "alice") || strings.Count(log, "cannot route") != 1 {
		t.Errorf("want one line for both requests, and no user's name:\n%s", log)
	}
}

func TestHTTPOnTheDiameterPortIsNotTakenForALargeMessage(t *testing.T) {
	t.Parallel()
	agent := harness.Start(t, "", nil)
	wantAdvice(t, `not a Diameter port`, "status", "--admin", "http://"+agent.Address)
	agent.WaitLog(`broken_framing.*check that the other end speaks Diameter`)
}
