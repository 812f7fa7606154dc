package e2e

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// explainedLayout sends 192.0.2.0/24 to a, which is down, and then to b.
func explainedLayout() layout {
	return layout{up: "b", down: "a", config: harness.AdminConfig(`
groups: {clfs: [{peer: $a}, {peer: $b, priority: 2}]}
tables: {ranges: {kind: address, file: ranges.csv}}
policies: [{name: no-slh, match: {application: slh}, action: deny}]
routes:
  - {name: binds, match: {application: ne}, to: $a}
  - {name: by-address, lookup: ranges, action: proxy}
`), files: harness.Files{"ranges.csv": "address_realm,range,target\npublic,198.51.100.0/24,$a\npublic,192.0.2.0/24,clfs\n"}}
}

func TestExplainAssumesOrKnowsWhoIsUp(t *testing.T) {
	t.Parallel()
	r := explainedLayout().start(t)
	r.serve().wantServedBy("b", r.query(publicAddress("192.0.2.10")))
	explain := func(where []string, arguments string) *harness.Process {
		return harness.Run(t, append(append([]string{"explain"}, where...), strings.Fields(arguments)...)...)
	}
	file, running := []string{"-c", r.Config}, []string{"--admin", r.AdminURL()}
	const udr = "udr --address 192.0.2.10 --address-realm public"
	wantPrinted(t, explain(file, udr), 0, "policy no-slh does not match", "route binds does not match", "ranges.csv:3",
		`192.0.2.10 in address realm "public"`, "2. b.farm.example", "by-address to a.farm.example", "assumed to be up")
	wantPrinted(t, explain(running, udr), 0, "ranges.csv:3", "1. a.farm.example (down)", "by-address to b.farm.example")
	wantPrinted(t, explain(running, "unbind --address 192.0.2.10 --peer af.ims.example"), 0, "answers 3002")
	wantPrinted(t, explain(file, udr+" --peer a.farm.example"), 0, "a.farm.example is left out")
	wantPrinted(t, explain(file, "rir --imsi 001010000000001"), 0, "policy no-slh matches", "answers 5003", "3010")
	wantPrinted(t, explain(running, "udr --address 192.0.2.10 --json"), 0, `"name": "USER_UNKNOWN"`, "--address-realm")
	wantPrinted(t, explain(nil, udr), 2, "-c FILE")
	wantPrinted(t, explain(file, udr+" --frame 1"), 2, "pcap")

	message := tempFile(t, "udr.hex", hex.EncodeToString(r.query(publicAddress("198.51.100.1")).Encode()))
	wantPrinted(t, explain(append(file, message), ""), 0, "ranges.csv:2")
}

func TestTraceWritesACaptureThatTsharkAndExplainRead(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("Windows cannot send an interrupt")
	}
	r := explainedLayout().start(t).serve()
	pcap := filepath.Join(t.TempDir(), "trace.pcap")
	trace := func(arguments ...string) *harness.Process {
		process := harness.Launch(t, append([]string{"trace", "--admin", r.AdminURL()}, arguments...)...)
		process.WaitLog("tracing")
		return process
	}
	all, errors := trace("--pcap", pcap), trace("--result", "error", "--address", "203.0.113.0/24", "--count", "1", "--json")
	r.wantServedBy("b", r.query(publicAddress("192.0.2.10"), byUser("alice@isp.example"),
		raw.Text(raw.ProxyState, strings.Repeat("x", 40_000))))
	all.WaitLog("2001 SUCCESS from b.farm.example")
	r.client.Ask(r.query(publicAddress("203.0.113.1")))
	all.WaitLog("USER_UNKNOWN from the agent")
	all.Signal(os.Interrupt)
	wantPrinted(t, all, 0, "User-Name: alice@isp.example", "route by-address: proxy to a.farm.example, b.farm.example",
		"could not ask a.farm.example: link_down", "traced 2 transactions, dropped 0")

	var event struct {
		Own    bool
		Answer struct{ Result struct{ Code int } }
	}
	wantPrinted(t, errors, 0)
	if err := json.Unmarshal([]byte(errors.Stdout()), &event); err != nil || !event.Own || event.Answer.Result.Code != 5001 {
		t.Errorf("%v in %s", err, errors.Stdout())
	}

	wantPrinted(t, harness.Run(t, "explain", "-c", r.Config, pcap, "--frame", "2"), 0, "Frame       2", "ranges.csv:3")
	wantPrinted(t, harness.Run(t, "explain", "-c", r.Config, pcap, "--frame", "5"), 1, "frame 5 holds an answer (UDA)", "2, 4, 7")

	dissected := runTshark(t, "-r", pcap, "-o", "tcp.check_checksum:true",
		"-Y", "diameter || _ws.malformed || tcp.analysis.flags || tcp.checksum.status == 0",
		"-T", "fields", "-e", "diameter.flags.request", "-e", "diameter.Origin-Host", "-e", "tcp.analysis.flags", "-e", "_ws.malformed")
	got := strings.NewReplacer("True", "1", "False", "0").Replace(strings.Join(strings.Fields(string(dissected)), " "))
	if want := "1 af.ims.example 1 af.ims.example 0 b.farm.example 0 b.farm.example 1 af.ims.example 0 dra.example"; got != want {
		t.Errorf("tshark reads %q, want %q", got, want)
	}
}
