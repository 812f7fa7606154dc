package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/internal/testkit"
)

func TestDemoShowsWhoWasAskedAndWhy(t *testing.T) {
	t.Parallel()
	temporary := t.TempDir()
	command := harness.Command("demo", "--once")
	command.Dir = t.TempDir()
	command.Env = append(command.Env, "TMPDIR="+temporary, "SECANT_IDENTITY=mine.example")
	demo := harness.Spawn(t, command)
	if status := demo.Wait(); status != 0 || demo.Stderr() != "" {
		t.Fatalf("exit status %d and errors %q, want neither", status, demo.Stderr())
	}
	rest := demo.Stdout()
	for _, want := range []string{
		"192.0.2.0/24,clf1.access.example", "clf1.access.example says 2001 SUCCESS", "Nice",
		"198.51.100.0/24,clf2.access.example", "clf2.access.example says 2001 SUCCESS", "Köln",
		"sends SNR", "clf2.access.example sends PNR", "Bonn", "af.ims.example says 2001",
		"192.0.2.100-192.0.2.149,nacf3", "192.0.2.64/26,nacf2", "192.0.2.0/24,nacf1", "nacf2.access.example says 2001",
		"dra.example says 3006", "aaa://hss2.core.example", "hss2.core.example says 2001", " send --to tcp://127.0.0.1:",
	} {
		var found bool
		if _, rest, found = strings.Cut(rest, want); !found {
			t.Fatalf("the output lacks %q, or has it out of order", want)
		}
	}
	for line := range strings.SplitSeq(demo.Stdout(), "\n") {
		if utf8.RuneCountInString(line) > 80 && !strings.Contains(line, " send --to ") {
			t.Errorf("wider than a terminal: %s", line)
		}
	}
	for _, folder := range []string{temporary, command.Dir} {
		if left, err := os.ReadDir(folder); err != nil || len(left) > 0 {
			t.Errorf("the demo left %v behind (%v)", left, err)
		}
	}
}

func TestDemoTakesAnotherPortAndReportsInJSON(t *testing.T) {
	// The demo's own port is held, by this test or by someone else. Nothing connects to it.
	holder, err := net.Listen("tcp", "127.0.0.1:3868")
	if err == nil {
		defer holder.Close()
	}
	demo := harness.Run(t, "demo", "--once", "--json")
	var report struct {
		Address, Try string
		OK           bool
		Exchanges    []struct {
			AnsweredBy string `json:"answered_by"`
			Routing    struct{ Candidates []string }
			Answer     struct{ Result struct{ Code int } }
		}
	}
	if err := json.Unmarshal([]byte(demo.Stdout()), &report); err != nil || demo.Wait() != 0 || !report.OK {
		t.Fatalf("exit status %d, ok %t, error %v", demo.Wait(), report.OK, err)
	}
	if holder != nil && strings.HasSuffix(report.Address, ":3868") || !strings.Contains(report.Try, "--to "+report.Address+" ") {
		t.Errorf("it listens on %s and suggests %q, want another port in both", report.Address, report.Try)
	}
	var got []string
	for _, e := range report.Exchanges {
		host, _, _ := strings.Cut(e.AnsweredBy, ".")
		got = append(got, fmt.Sprintf("%d %s/%d", e.Answer.Result.Code, host, len(e.Routing.Candidates)))
	}
	want := []string{
		"2001 clf1/1", "2001 clf2/1", "2001 clf2/1", "2001 clf2/1", "2001 af/1", "2001 nacf2/3", "3006 dra/1", "2001 hss2/1",
	}
	if !slices.Equal(got, want) {
		t.Errorf("results, servers and numbers of candidates are %q, want %q", got, want)
	}
}

func TestDemoStaysUpForTheLineItPrints(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("the line is pasted into a POSIX shell")
	}
	for _, c := range []struct {
		name, folder, starts string
		onPath               bool
	}{
		{"in a folder that needs quotes", "Ann's tools", "'", false},
		{"on the path", "bin", "secant send ", true},
		{"where go run puts it", "go-build1/b001/exe", "go run ./cmd/secant send ", false},
	} {
		t.Run(c.name, func(t *testing.T) {
			folder := filepath.Join(t.TempDir(), c.folder)
			if err := os.MkdirAll(folder, 0o700); err != nil {
				t.Fatal(err)
			}
			command := harness.Command("demo")
			command.Path, command.Dir = filepath.Join(folder, "secant"), ".."
			// Another process writes the copy: a file open here could leak into a parallel test's fork, and be busy.
			if output, err := exec.Command("cp", harness.Binary(), command.Path).CombinedOutput(); err != nil {
				t.Fatalf("%v: %s", err, output)
			}
			if c.onPath {
				command.Env = append(command.Env, "PATH="+folder+":"+os.Getenv("PATH"))
			}
			demo := &harness.Agent{Process: harness.Spawn(t, command)}
			line := demo.WaitLog(`\n  (.* send --to .*)\n$`)[1]
			if !strings.HasPrefix(line, c.starts) {
				t.Fatalf("the line is %q, want it to start with %q", line, c.starts)
			}

			// A second build would add only time.
			shell := exec.Command("sh", "-c", strings.Replace(line, "go run ./cmd/secant", `"$0"`, 1), harness.Binary())
			shell.Env, shell.Dir = command.Env, command.Dir
			if pasted := harness.Spawn(t, shell); pasted.Wait() != 0 || !strings.Contains(pasted.Stdout(), "alice@isp.example") {
				t.Errorf("%s: exit status %d, want 0 and the user's name", line, pasted.Wait())
			}
			demo.Stop()
		})
	}
}
