package e2e

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

func TestAWrongFileStopsRunWithEveryProblem(t *testing.T) {
	t.Parallel()
	server := raw.Listen(t, raw.Node{Host: "clf.example"})
	path := harness.WriteConfig(t, `identity: dra.example
timers: {answer: soon}
peers:
  - {identity: clf.example, connect: "`+server.URL()+`"}
  - {identity: af.example, conect: here}
tables:
  ranges: {kind: address, file: ranges.csv}
  users: {kind: identity, file: absent.csv}
routes:
  - {name: one, lookup: ranges, action: prxy}
  - {name: two, to: nobody.example}
`, harness.Files{"ranges.csv": `address_realm,range,target
public,192.0.2.0/24,clf.example
public,192.0.2.300,clf.example
public,198.51.100.0/24,ghost.example
`})
	for _, command := range []string{"run", "check"} {
		process := harness.Run(t, command, "-c", path)
		if status := process.Wait(); status != 1 {
			t.Errorf("%s: exit status %d, want 1", command, status)
		}
		for _, problem := range []string{
			`secant.yaml:2\b.*soon.*expected`,
			`secant.yaml:5\b.*conect.*connect`,
			`absent.csv`,
			`secant.yaml:10\b.*prxy.*proxy`,
			`secant.yaml:11\b.*nobody.example`,
			`ranges.csv:3\b.*192.0.2.300`,
			`ranges.csv:4\b.*ghost.example`,
		} {
			if !regexp.MustCompile(problem).MatchString(process.Log()) {
				t.Errorf("%s: nothing matches %s", command, problem)
			}
		}
		if strings.Contains(strings.ToLower(process.Log()), "listening") || server.Dialled() {
			t.Errorf("%s opened a socket", command)
		}
	}
}

func TestExitStatus(t *testing.T) {
	t.Parallel()
	taken := raw.Listen(t, raw.Node{})
	busy := harness.WriteConfig(t, "listen: "+taken.URL(), nil)
	for _, row := range []struct {
		arguments []string
		status    int
		says      string
	}{
		{[]string{"version"}, 0, "secant"},
		{[]string{"check", "-c", busy}, 0, ""},
		{[]string{"run", "-c", busy}, 1, taken.Address},
		{[]string{"run", "-c", filepath.Join(t.TempDir(), "absent.yaml")}, 1, "absent.yaml"},
		{[]string{"check", "-c", harness.WriteConfig(t, "peers: [", nil)}, 1, "secant.yaml"},
		{[]string{"run", "--nonsense"}, 2, "nonsense"},
		{[]string{"nonsense"}, 2, "nonsense"},
	} {
		process := harness.Run(t, row.arguments...)
		if status := process.Wait(); status != row.status || !strings.Contains(process.Log(), row.says) {
			t.Errorf("secant %q: exit status %d, want %d and a mention of %q", row.arguments, status, row.status, row.says)
		}
	}
}

func TestTheEnvironmentOverridesTheFile(t *testing.T) {
	t.Parallel()
	command := harness.Command("run", "-c", harness.WriteConfig(t, "peers: [{identity: af.example}]", nil))
	command.Env = append(command.Env, "SECANT_IDENTITY=other.example")
	agent := harness.StartCommand(t, command)
	wantTexts(t, dialAs(t, agent, "af.example").Handshake, raw.OriginHost, "other.example")
}
