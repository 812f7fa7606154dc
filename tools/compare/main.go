// Command compare measures Secant beside freeDiameter, Erlang/OTP and HAProxy, one after another within one run.
//
//	go run ./tools/compare
//	go run ./tools/compare -only proxy,haproxy -rounds 1
//
// It prints Markdown. Each relay has one core. The load and the echo servers share another. HAProxy only copies TCP
// bytes, so it shows the limit. It needs Linux, and from Debian: freediameterd,
// freediameter-extensions, erlang-base, erlang-diameter, haproxy, openssl, iproute2 and util-linux.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// isolatedVariable holds the work folder in the copy of this program that runs under tools/isolate.
const isolatedVariable = "COMPARE_FOLDER"

type settings struct {
	scenarios         []scenario
	rounds            int
	duration          time.Duration
	relayCPU, loadCPU string
	binary, chart     string
	files             string // where generated tables are kept
	root, folder      string // the checkout, and a place for files
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	s, err := parseFlags()
	if err != nil {
		return err
	}
	root, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}").Output()
	if err != nil {
		return fmt.Errorf("finding the checkout, from which this must be run: %w", err)
	}
	s.root = strings.TrimSpace(string(root))
	s.folder = os.Getenv(isolatedVariable)
	if s.folder == "" {
		return buildAndIsolate(ctx, s)
	}
	if s.binary == "" {
		s.binary = filepath.Join(s.folder, "secant")
	}

	s.files, err = filepath.Abs(cmp.Or(s.files, s.folder))
	if err != nil {
		return err
	}
	if err := os.MkdirAll(s.files, 0o750); err != nil {
		return err
	}

	// A scenario that fails is named and dropped, so that it does not cost the figures of the others.
	var failures []error
	all := results{}
	for round := range s.rounds {
		for i, scenario := range s.scenarios {
			if scenario.measure == nil || scenario.once && round > 0 || ctx.Err() != nil {
				continue
			}
			found, err := scenario.measure(ctx, s)
			if err != nil {
				failures = append(failures, fmt.Errorf("%s: %w", scenario.name, err))
				s.scenarios[i].measure = nil
				delete(all, scenario.name)
				continue
			}
			fmt.Fprintf(os.Stderr, "round %d: %-16s %s\n", round+1, scenario.name, found)
			all[scenario.name] = append(all[scenario.name], found)
		}
	}
	fmt.Print(all.markdown(s), describeMachine(ctx))
	if s.chart != "" {
		failures = append(failures, os.WriteFile(s.chart, all.chart(), 0o644))
	}
	return errors.Join(append(failures, ctx.Err())...)
}

func parseFlags() (settings, error) {
	s, known := settings{}, scenarios()
	var names []string
	for _, scenario := range known {
		names = append(names, string(scenario.name))
	}
	only := flag.String("only", strings.Join(names, ","), "the `scenarios` to measure")
	flag.IntVar(&s.rounds, "rounds", 3, "trials for each scenario")
	flag.DurationVar(&s.duration, "duration", 2*time.Second, "the length of each measurement")
	flag.StringVar(&s.relayCPU, "relay-cpu", "0", "the relay's core")
	flag.StringVar(&s.loadCPU, "load-cpu", "1", "the core of the load and the echo servers")
	flag.StringVar(&s.binary, "secant", "", "a secant `binary` (default: built from the checkout)")
	flag.StringVar(&s.files, "files", "", "keep the generated tables and stores in this `folder`, for later runs")
	flag.StringVar(&s.chart, "chart", "", "write the chart to this SVG `file`")
	flag.Parse()
	if flag.NArg() > 0 || s.rounds < 1 || s.duration <= 0 {
		return s, errors.New("expected flags only, at least 1 round, and a duration above zero")
	}
	for name := range strings.SplitSeq(*only, ",") {
		i := slices.Index(names, strings.ToLower(name))
		if i < 0 {
			return s, fmt.Errorf("%q is not a scenario: expected any of %s", name, strings.Join(names, ", "))
		}
		if program := known[i].program; program != "" {
			if _, err := exec.LookPath(program); err != nil {
				return s, fmt.Errorf("%s is missing: apt-get install %s", program, known[i].packages)
			}
		}
		s.scenarios = append(s.scenarios, known[i])
	}
	return s, nil
}

// buildAndIsolate runs this program again in a network namespace, since freeDiameter listens on every address.
func buildAndIsolate(ctx context.Context, s settings) error {
	folder, err := os.MkdirTemp("", "secant-compare-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	if s.binary == "" {
		build := command(ctx, "go", "build", "-C", s.root, "-o", filepath.Join(folder, "secant"), "./cmd/secant")
		if output, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("building secant: %w\n%s", err, output)
		}
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	arguments := append([]string{self}, os.Args[1:]...)
	if isolate := filepath.Join(s.root, "tools", "isolate"); command(ctx, isolate, "true").Run() == nil {
		arguments = append([]string{isolate}, arguments...)
	} else {
		fmt.Fprintln(os.Stderr, "compare: no network namespace is available, so freeDiameter will listen on this host's addresses")
	}
	again := command(ctx, arguments...)
	again.Env = append(os.Environ(), isolatedVariable+"="+folder, "TMPDIR="+folder)
	again.Stdout, again.Stderr = os.Stdout, os.Stderr
	if again.Run() != nil {
		return errors.New("the run failed")
	}
	return nil
}

// command prepares a program that gets SIGTERM when ctx ends, and is killed if that is not enough.
func command(ctx context.Context, arguments ...string) *exec.Cmd {
	c := exec.CommandContext(ctx, arguments[0], arguments[1:]...)
	c.Cancel = func() error { return c.Process.Signal(syscall.SIGTERM) }
	c.WaitDelay = 3 * time.Second
	return c
}
