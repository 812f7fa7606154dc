package harness

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/testkit"
)

// Timeout bounds every wait. It is generous, since only a failing test waits this long.
const Timeout = 20 * time.Second

// Eventually polls until done reports true, and fails the test after Timeout.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	if !testkit.Poll(Timeout, 50*time.Millisecond, done) {
		t.Fatalf("gave up waiting for %s", what)
	}
}

// Process is a program that a test started. It ends with the test, and its output is shown if that failed.
type Process struct {
	t              testing.TB
	command        *exec.Cmd
	stdout, stderr testkit.Output
	exited         chan struct{}
}

// Command prepares the secant binary with these arguments.
func Command(arguments ...string) *exec.Cmd {
	command := exec.Command(Binary(), arguments...)
	// By default the race detector holds up every exit for a second.
	command.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	return command
}

// Launch starts a secant subcommand, and does not wait for it.
func Launch(t testing.TB, arguments ...string) *Process {
	t.Helper()
	return Spawn(t, Command(arguments...))
}

// Run runs a secant subcommand to its end.
func Run(t testing.TB, arguments ...string) *Process {
	t.Helper()
	process := Launch(t, arguments...)
	process.Wait()
	return process
}

// Spawn starts any program and collects its output. A report of the race detector there fails the test.
func Spawn(t testing.TB, command *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, command: command, exited: make(chan struct{})}
	command.Stdout, command.Stderr = &p.stdout, &p.stderr
	command.WaitDelay = time.Second // a child of the program may still hold the pipes
	if err := command.Start(); err != nil {
		t.Fatalf("starting %s: %v", command.Path, err)
	}
	go func() {
		_ = command.Wait() // Wait reports the exit status
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Kill()
		if _, rest, raced := strings.Cut(p.Stderr(), "WARNING: DATA RACE"); raced {
			report, _, _ := strings.Cut(rest, "==================")
			t.Errorf("the race detector found a race:%s", report)
		}
		if t.Failed() {
			t.Logf("output of %s:\n%s", command, abridge(p.Log()))
		}
	})
	return p
}

func abridge(text string) string {
	const kept = 8 << 10
	if len(text) <= 2*kept {
		return text
	}
	return text[:kept] + "\n[...]\n" + text[len(text)-kept:]
}

// Pid returns the process id.
func (p *Process) Pid() int { return p.command.Process.Pid }

// Stdout returns the standard output so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns the standard error so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Log returns both outputs so far.
func (p *Process) Log() string { return p.Stdout() + p.Stderr() }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// WaitLog waits until either output matches the regular expression, and returns the match and its groups.
func (p *Process) WaitLog(pattern string) []string {
	p.t.Helper()
	expression := regexp.MustCompile(pattern)
	var match []string
	Eventually(p.t, "output that matches "+pattern, func() bool {
		exited := p.Exited()
		match = expression.FindStringSubmatch(p.Log())
		return match != nil || exited
	})
	if match == nil {
		p.t.Fatalf("exit status %d with no output that matches %s", p.Wait(), pattern)
	}
	return match
}

// Signal sends a signal to this process alone.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	if err := p.command.Process.Signal(signal); err != nil {
		p.t.Errorf("sending %v: %v", signal, err)
	}
}

// Kill ends the process at once, if it still runs.
func (p *Process) Kill() {
	_ = p.command.Process.Kill() // it may have exited
	<-p.exited
}

// Wait waits for the end of the process and returns its exit status.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Timeout):
		p.t.Fatalf("%s did not exit", p.command)
	}
	return p.command.ProcessState.ExitCode()
}
