package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"syscall"
	"testing"
)

// The agent's names, unless its configuration gives others.
const (
	Identity = "dra.example"
	Realm    = "example"
)

// Files maps names to contents, for the tables and other files beside a configuration.
type Files map[string]string

// WriteConfig writes secant.yaml and the files into a new folder, and returns the configuration's path.
// Where they are absent it adds identity, realm and a free loopback port, last, so that lines keep their numbers.
func WriteConfig(t testing.TB, config string, files Files) string {
	t.Helper()
	for _, setting := range [][2]string{{"identity", Identity}, {"realm", Realm}, {"listen", "tcp://127.0.0.1:0"}} {
		if !regexp.MustCompile("(?m)^" + setting[0] + ":").MatchString(config) {
			config += "\n" + setting[0] + ": " + setting[1] + "\n"
		}
	}
	folder := t.TempDir()
	for name, content := range files {
		WriteFile(t, filepath.Join(folder, name), content)
	}
	path := filepath.Join(folder, "secant.yaml")
	WriteFile(t, path, config)
	return path
}

// WriteFile writes a file, or fails the test.
func WriteFile[Content string | []byte](t testing.TB, path string, content Content) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

// ReadFile returns a file's content, or fails the test.
func ReadFile(t testing.TB, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// Agent is a running `secant run`. When the test ends it must still run, and exit 0 on SIGTERM.
type Agent struct {
	*Process
	Address string // HOST:PORT of its first listener
	Config  string // the configuration's path, unless StartCommand started it
	stopped bool
	crashed bool
}

// Start runs an agent with the configuration that WriteConfig makes, and waits until it listens.
func Start(t testing.TB, config string, files Files) *Agent {
	t.Helper()
	return StartFile(t, WriteConfig(t, config, files))
}

// StartFile is Start for a configuration that is already written.
func StartFile(t testing.TB, path string) *Agent {
	t.Helper()
	agent := StartCommand(t, Command("run", "-c", path))
	agent.Config = path
	return agent
}

// StartCommand is Start for a command that the test prepared.
func StartCommand(t testing.TB, command *exec.Cmd) *Agent {
	t.Helper()
	agent := &Agent{Process: Spawn(t, command)}
	agent.Address = agent.WaitListening()
	t.Cleanup(agent.Stop)
	return agent
}

// WaitListening waits until an agent listens, and returns the HOST:PORT of its first listener.
func (p *Process) WaitListening() string {
	p.t.Helper()
	return p.WaitLog(`(?i)listening.*?tcp://([^\s",]+:[1-9]\d*)\b.*\n`)[1]
}

// URL returns the first listener as `connect` and `--to` take it.
func (a *Agent) URL() string { return "tcp://" + a.Address }

// Terminate sends SIGTERM, once, and does not wait.
func (a *Agent) Terminate() {
	a.t.Helper()
	if !a.stopped {
		a.stopped = true
		a.Signal(syscall.SIGTERM)
	}
}

// Stop sends SIGTERM and checks that the agent exits 0. Windows has no such signal, so there it is killed.
func (a *Agent) Stop() {
	a.t.Helper()
	if runtime.GOOS == "windows" || a.crashed {
		a.Kill()
		return
	}
	a.Terminate()
	if status := a.Wait(); status != 0 {
		a.t.Errorf("the agent's exit status is %d, want 0", status)
	}
}

// Crash kills the agent, which then need not exit cleanly.
func (a *Agent) Crash() {
	a.crashed = true
	a.Kill()
}
