package e2e

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

const pluginFolder = "../examples/campus"

// buildPlugin builds the example, whose module path keeps our internal packages out of its reach.
func buildPlugin(t *testing.T) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "campus.exe") // Windows needs the ending, and no other system minds it
	// The user's GOFLAGS stay, or every package would be compiled again. A workspace refuses their -mod=mod.
	build := exec.Command("go", "build", "-mod=readonly", "-buildvcs=false", "-ldflags=-w", "-o", binary, ".")
	build.Dir = pluginFolder
	build.Env = append(build.Environ(), "GOPROXY=off", "GOWORK=auto")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building the example: %v\n%s", err, output)
	}
	return binary
}

func TestAnotherModuleAddsAKindOfBackend(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	if lines := strings.Count(textOf(t, pluginFolder, "main.go"), "\n"); lines >= 100 {
		t.Errorf("the example has %d lines, want under 100", lines)
	}
	binary, config := buildPlugin(t), textOf(t, pluginFolder, "secant.yaml")
	command := func(subcommand, config string) *exec.Cmd {
		prepared := harness.Command(subcommand, "-c", harness.WriteConfig(t, config, nil))
		prepared.Path = binary
		return prepared
	}

	af := raw.Dial(t, harness.StartCommand(t, command("run", config)).Address, raw.Node{Host: "af.ims.example"})
	for address, building := range map[string]string{"192.0.2.10": "library", "192.0.2.200": "laboratory"} {
		answer := af.Ask(afRequest(af.Node, raw.UDR, publicAddress(address)))
		wantAnswer(t, answer, raw.Success, "campus.access.example")
		wantTexts(t, answer, raw.LogicalAccessID, building)
	}
	wantAnswer(t, af.Ask(afRequest(af.Node, raw.UDR, publicAddress("198.51.100.1"))), raw.Unknown, "campus.access.example")
	wantResult(t, af.Ask(afRequest(af.Node, raw.UDR)), 5005)
	wantResult(t, af.Ask(afRequest(raw.Node{Host: "other.ims.example"}, raw.UDR, publicAddress("192.0.2.10"))), raw.NotAllowed)

	for _, c := range []struct{ right, wrong, want string }{
		{"buildings:", "bildings:", `did you mean "buildings"`},
		{"192.0.2.128/25", "192.0.2.0/24", "secant.yaml:16: backends[0].buildings[1].subnet: overlaps that of library"},
		{"192.0.2.128/25", "upstairs", "secant.yaml:16: backends[0].buildings[1].subnet: "},
	} {
		check := harness.Spawn(t, command("check", strings.Replace(config, c.right, c.wrong, 1)))
		if status := check.Wait(); status != 1 || !strings.Contains(check.Log(), c.want) {
			t.Errorf("with %s: exit status %d, want 1 and %q in:\n%s", c.wrong, status, c.want, check.Log())
		}
	}
}
