package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

const (
	edgeIdentity = "edge.example"
	// isolatedVariable is set in a copy of the tests that runs in a network namespace of its own.
	isolatedVariable = "E2E_ISOLATED"
	// quietErlang keeps idle schedulers from spinning, which starves the other tests on a small machine.
	quietErlang = "ERL_FLAGS=+S 1 +sbwt none +sbwtdcpu none +sbwtdio none"
)

// otherRelay is the script that runs a Diameter relay which is not ours.
type otherRelay string

// withOtherRelays runs a test once for freeDiameter and once for Erlang/OTP.
func withOtherRelays(t *testing.T, test func(*testing.T, otherRelay)) {
	t.Parallel()
	t.Run("freeDiameter", func(t *testing.T) {
		t.Parallel()
		const hint = "apt-get install freediameterd freediameter-extensions openssl"
		testkit.Require(t, "freeDiameterd", hint)
		testkit.Require(t, "openssl", hint)
		if !ranIsolated(t) {
			test(t, "../tools/freediameter-relay")
		}
	})
	t.Run("OTP", func(t *testing.T) {
		t.Parallel()
		const hint = "apt-get install erlang-base erlang-diameter"
		testkit.Require(t, "escript", hint)
		probe := exec.Command("erl", "-noshell", "-eval", "halt(case code:which(diameter) of non_existing -> 1; _ -> 0 end).")
		probe.Env = append(os.Environ(), quietErlang)
		if probe.Run() != nil {
			testkit.Missing(t, "Erlang's diameter application", hint)
		}
		test(t, "../tools/otp-relay")
	})
}

// ranIsolated runs the calling test again in a network namespace, since freeDiameter listens on
// every address. It reports false inside that namespace, and where none can be made.
func ranIsolated(t *testing.T) bool {
	const isolate = "../tools/isolate"
	if os.Getenv(isolatedVariable) != "" {
		return false
	}
	if output, err := exec.Command(isolate, "true").CombinedOutput(); err != nil {
		t.Logf("running without a network namespace: %v: %s", err, output)
		return false
	}
	name := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	again := exec.Command(isolate, os.Args[0], "-test.v", "-test.timeout=5m", "-test.run="+name)
	again.Env = append(os.Environ(), isolatedVariable+"=true")
	if output, err := again.CombinedOutput(); err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()) {
		t.Errorf("in its network namespace: %v\n%s", err, output)
	}
	return true
}

// start runs the relay as edge.example and returns its address. It dials each IDENTITY=HOST:PORT,
// accepts the agent and the guests, and sends the agent whatever is for none of its other peers.
func (script otherRelay) start(t *testing.T, guests []string, dial ...string) string {
	t.Helper()
	address := reserveAddress(t)
	script.startAt(t, address, guests, dial...)
	return address
}

// reserveAddress returns a loopback address that refuses connections, and that no other test can get.
func reserveAddress(t *testing.T) string {
	t.Helper()
	reserved := raw.Listen(t, raw.Node{Host: edgeIdentity})
	reserved.Refuse()
	return reserved.Address
}

func (script otherRelay) startAt(t *testing.T, address string, guests []string, dial ...string) *harness.Process {
	t.Helper()
	command := exec.Command(string(script))
	for _, argument := range append([]string{address}, dial...) {
		command.Args = append(command.Args, strings.Replace(argument, "127.0.0.1:", "", 1))
	}
	command.Env = append(os.Environ(), quietErlang, "TMPDIR="+t.TempDir(), "RELAY_IDENTITY="+edgeIdentity,
		"RELAY_DEFAULT="+harness.Identity, "RELAY_ACCEPT="+harness.Identity+" "+strings.Join(guests, " "))
	relay := harness.Spawn(t, command)
	harness.Eventually(t, "the relay to listen", func() bool {
		if relay.Exited() {
			t.Fatal("the relay exited")
		}
		conn, err := net.Dial("tcp", address)
		if err == nil {
			conn.Close()
		}
		return err == nil
	})
	return relay
}

// relayLink starts the relay and an agent, one dialling the other, and returns the agent and the
// relay's address. The configuration has a %s for the end of the relay's entry in `peers`.
type relayLink func(t *testing.T, guests []string, config string, files harness.Files) (*harness.Agent, string)

func (script otherRelay) eachSideDialling(t *testing.T, test func(*testing.T, relayLink)) {
	t.Run("it dials", func(t *testing.T) {
		test(t, func(t *testing.T, guests []string, config string, files harness.Files) (*harness.Agent, string) {
			agent := harness.Start(t, fmt.Sprintf(config, ""), files)
			return agent, script.start(t, guests, harness.Identity+"="+agent.Address)
		})
	})
	t.Run("we dial", func(t *testing.T) {
		test(t, func(t *testing.T, guests []string, config string, files harness.Files) (*harness.Agent, string) {
			address := script.start(t, guests)
			return harness.Start(t, fmt.Sprintf(config, `, connect: "tcp://`+address+`"`), files), address
		})
	})
}
