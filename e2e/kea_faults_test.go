package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

const leasesHeader = "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context\n"

// leaseRow is a row of Kea 2.2 for an hour's lease of 192.0.2.HOST, which was renewed some time ago.
func leaseRow(host int, client, line string, age time.Duration, state int) string {
	return fmt.Sprintf(`192.0.2.%d,%s,,3600,%d,1,0,0,,%d,{ "ISC": { "relay-agent-info": "0x01%02X%X" } }`+"\n",
		host, client, time.Now().Add(time.Hour-age).Unix(), state, len(line), line)
}

// startFollowing runs a CLF beside a NACF that follows two lease files, and returns the first one's path.
func startFollowing(t *testing.T, firstRows, secondRows string) (*site, string) {
	t.Helper()
	agent := harness.StartWithAdmin(t, `
peers: [{identity: "*.ims.example"}]
backends:
  - {kind: clf, identity: clf1.access.example, lines: lines.csv, nacfs: nacf1.access.example, recover: {realm: access.example},
     afs: [{id: p-cscf, from: "*.ims.example", items: all, events: all}]}
  - {kind: nacf, identity: nacf1.access.example, address_realm: public, kea: [a.csv, b.csv], clf: {host: clf1.access.example}}
`, harness.Files{
		"lines.csv": "logical_access_id,user_name\nline-1,ann\nline-2,bob\n",
		"a.csv":     leasesHeader + firstRows, "b.csv": leasesHeader + secondRows,
	})
	return &site{agent, t, dialAs(t, agent, "af.ims.example")}, filepath.Join(filepath.Dir(agent.Config), "a.csv")
}

func (s *site) awaitStatus(text string) {
	s.t.Helper()
	harness.Eventually(s.t, "status to show "+text, func() bool { return strings.Contains(s.Ask("status").Stdout(), text) })
}

func TestADamagedKeaFileIsShownAndEndsNoSession(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	kept := leaseRow(1, "ann", "line-1", 0, 0)
	s, path := startFollowing(t, kept+leaseRow(2, "bob", "line-2", 0, 0), "")
	s.awaitSessions("192.0.2.2", "192.0.2.3")
	stands := func(cause string) {
		t.Helper()
		s.awaitStatus(cause)
		s.WaitLog(cause)
		wantPrinted(t, s.Ask("reload"), 0)
		s.want("192.0.2.2", "line-2")
		if got := s.lineOf("192.0.2.3"); !strings.Contains(got, "4100") {
			t.Errorf("a miss gave %s, want 4100", got)
		}
	}
	harness.WriteFile(t, path, "")
	stands("is empty")
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	stands("does not exist")
	harness.WriteFile(t, path, leasesHeader+kept)
	stands("cut short")
	wantPrinted(t, s.Ask("reload", "--force"), 0)
	s.await("192.0.2.2", raw.Unknown.String())
	s.want("192.0.2.1", "line-1")
}

func TestKeasRowsNeverBringBackAnOldLine(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	const reclaimed, released, registered = 2, 3, 4
	rows := leaseRow(1, "bob", "line-2", 0, 0) + leaseRow(2, "ann", "line-1", 2*time.Hour, reclaimed) +
		leaseRow(3, "ann", "line-1", time.Minute, 0)
	s, path := startFollowing(t, rows, leaseRow(1, "ann", "line-1", time.Minute, 0))
	s.await("192.0.2.1", "line-2")
	wider := strings.Replace(leaseRow(3, "ann", "line-2", 0, 0), "\n", ",0\n", 1)
	harness.WriteFile(t, path, leasesHeader+rows+leaseRow(1, "bob", "line-2", 0, released)+
		leaseRow(2, "bob", "line-1", 0, 0)+wider+leaseRow(4, "ann", "line-1", 0, registered))
	s.await("192.0.2.4", "line-1")
	s.await("192.0.2.3", "line-2")
	s.await("192.0.2.1", raw.Unknown.String())
	s.want("192.0.2.2", raw.Unknown.String())
}
