// Command compare measures Secant beside freeDiameter, Erlang/OTP and HAProxy, in turns within one run.
//
//	go run ./tools/compare
//
// Each relay has one core. The load and the echo server share another. HAProxy only copies TCP
// bytes, so it shows the limit. It needs Linux, and from Debian: freediameterd,
// freediameter-extensions, erlang-base, erlang-diameter, haproxy, openssl, iproute2 and util-linux.
package main

import (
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
	relays            []relay
	rounds, ranges    int
	duration          time.Duration
	relayCPU, loadCPU string
	binary            string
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
	if s.folder = os.Getenv(isolatedVariable); s.folder == "" {
		return buildAndIsolate(ctx, s)
	}
	if s.binary == "" {
		s.binary = filepath.Join(s.folder, "secant")
	}

	turns := map[string][]turn{}
	for round := range s.rounds {
		for _, relay := range s.relays {
			result, err := measure(ctx, s, relay)
			if err != nil {
				return fmt.Errorf("%s: %w", relay.name, err)
			}
			fmt.Fprintf(os.Stderr, "round %d: %-12s %9.0f/s, p50 %.0f µs\n", round+1, relay.name, result.rate, result.p50)
			turns[relay.name] = append(turns[relay.name], result)
		}
	}
	return printMedians(os.Stdout, s, turns)
}

func parseFlags() (settings, error) {
	s := settings{}
	names := flag.String("relays", "secant,freediameter,otp,haproxy", "the relays to measure")
	flag.IntVar(&s.rounds, "rounds", 3, "turns for each relay")
	flag.DurationVar(&s.duration, "duration", 5*time.Second, "the length of each measurement")
	flag.IntVar(&s.ranges, "ranges", 100_000, "rows in Secant's address table")
	flag.StringVar(&s.relayCPU, "relay-cpu", "0", "the relay's core")
	flag.StringVar(&s.loadCPU, "load-cpu", "1", "the core of the load and the echo server")
	flag.StringVar(&s.binary, "secant", "", "a secant binary (default: built from the checkout)")
	flag.Parse()
	if flag.NArg() > 0 || s.rounds < 1 || s.ranges < 1 || s.ranges > addressCount {
		return s, fmt.Errorf("expected flags only, at least 1 round, and 1 to %d ranges", addressCount)
	}
	known := relays()
	for name := range strings.SplitSeq(*names, ",") {
		i := slices.IndexFunc(known, func(r relay) bool { return strings.EqualFold(r.name, name) })
		if i < 0 {
			return s, fmt.Errorf("%q is not a relay: expected secant, freediameter, otp or haproxy", name)
		}
		if program := known[i].program; program != "" {
			if _, err := exec.LookPath(program); err != nil {
				return s, fmt.Errorf("%s is missing: apt-get install %s", program, known[i].packages)
			}
		}
		s.relays = append(s.relays, known[i])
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
		fmt.Fprintln(os.Stderr, "compare: no network namespace is to be had, so freeDiameter will listen on this host's addresses")
	}
	again := command(ctx, arguments...)
	again.Env = append(os.Environ(), isolatedVariable+"="+folder, "TMPDIR="+folder)
	again.Stdout, again.Stderr = os.Stdout, os.Stderr
	if again.Run() != nil {
		return errors.New("no figures")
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
