package e2e

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
)

// wantPrinted waits for a command to end with this status, and looks for each part in its output.
func wantPrinted(t *testing.T, process *harness.Process, status int, parts ...string) {
	t.Helper()
	if got := process.Wait(); got != status {
		t.Errorf("the exit status is %d, want %d", got, status)
	}
	for _, part := range parts {
		if !strings.Contains(process.Log(), part) {
			t.Errorf("%q is not in\n%s", part, process.Log())
		}
	}
}

// wantMatches checks a command's exit status, and that its output matches each pattern.
func wantMatches(t *testing.T, command *harness.Process, status int, patterns ...string) {
	t.Helper()
	if got := command.Wait(); got != status {
		t.Errorf("exit status %d, want %d:\n%s", got, status, command.Log())
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(command.Log()) {
			t.Errorf("nothing matches %s in:\n%s", pattern, command.Log())
		}
	}
}

// mustAsk runs a command against the agent, and checks its status and what it prints.
func mustAsk(t *testing.T, agent *harness.Agent, status int, printed string, arguments ...string) string {
	t.Helper()
	process := agent.Ask(arguments...)
	if process.Wait() != status || !strings.Contains(process.Log(), printed) {
		t.Fatalf("%q ended with %d, want %d and %q:\n%s", arguments, process.Wait(), status, printed, process.Log())
	}
	return process.Stdout()
}

// checkConfig runs `secant check` on a configuration.
func checkConfig(t *testing.T, config string) *harness.Process {
	t.Helper()
	return harness.Run(t, "check", "-c", harness.WriteConfig(t, config, nil))
}

func textOf(t *testing.T, path ...string) string {
	t.Helper()
	text := harness.ReadFile(t, filepath.Join(path...))
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

func tempFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	harness.WriteFile(t, path, content)
	return path
}
