package e2e

import (
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/internal/testkit"
)

func TestDemoHasTrafficAndTakesTheOtherCommands(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	demo := &harness.Agent{Process: harness.Launch(t, "demo")}
	admin := demo.WaitLog(`console:\n\n  (http://127\.0\.0\.1:\d+)\n`)[1]
	address := demo.WaitLog(` send --to (\S+) `)[1]

	trace := harness.Launch(t, "trace", "--admin", admin, "--peer", "gmlc1.lcs.example")
	trace.WaitLog("3006")
	for _, c := range []struct{ line, want string }{
		{"status --admin " + admin, "gmlc1.lcs.example"},
		{"records add --admin " + admin + " clf-ranges address_realm=public range=203.0.113.0/24 target=clf2.access.example", ""},
		{"records add --admin " + admin + " hss1.core.example imsi=001010000000007 " +
			"mme_name=mme7.core.example mme_realm=core.example", ""},
		{"reload --admin " + admin, ""},
		{"explain --admin " + admin + " udr --address 203.0.113.1 --address-realm public", "clf2.access.example"},
		{"send --to " + address + " rir --imsi 001010000000007 --host hss1.core.example --realm core.example", "mme7.core.example"},
	} {
		if run := harness.Run(t, strings.Fields(c.line)...); run.Wait() != 0 || !strings.Contains(run.Stdout(), c.want) {
			t.Errorf("%s: exit status %d, want 0 and %q in:\n%s", c.line, run.Wait(), c.want, run.Log())
		}
	}
	demo.Stop()
	if demo.Stderr() != "" {
		t.Errorf("the demo complained: %s", demo.Stderr())
	}
}
