//go:build linux

// Soak runs the agent under mixed traffic, with reloads, a slow AF, lost links and pauses of etcd. It fails unless every
// request gets one answer, and memory, goroutines and descriptors level off. Everything runs on loopback.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/secant-dra/secant/internal/flow"
)

const (
	// A cycle has each fault once. The verdict compares thirds of the run, so each third has whole cycles.
	usualCycle    = 30 * time.Second
	shortestSoak  = time.Minute
	highestRate   = 20_000
	samplingPause = 500 * time.Millisecond
)

type options struct {
	duration     time.Duration
	rate         int
	secant, etcd string
}

func main() {
	var o options
	flag.DurationVar(&o.duration, "duration", 10*time.Minute, "how long to run")
	flag.IntVar(&o.rate, "rate", 500, "requests a second, of which a fifth write to etcd")
	flag.StringVar(&o.secant, "secant", "", "the `binary` to run (default: build ./cmd/secant)")
	flag.StringVar(&o.etcd, "etcd", cmp.Or(os.Getenv("ETCD_BINARY"), "etcd"), "etcd's `binary`")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "soak:", err)
		os.Exit(1)
	}
	fmt.Println("ok")
}

func run(ctx context.Context, o options) error {
	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("found the argument %q: expected only flags", flag.Arg(0))
	case o.duration < shortestSoak:
		return fmt.Errorf("-duration %s is too short to show a trend: expected at least %s", o.duration, shortestSoak)
	case o.rate < 1 || o.rate > highestRate:
		return fmt.Errorf("-rate %d is out of range: expected 1 to %d", o.rate, highestRate)
	}
	folder, err := os.MkdirTemp("", "secant-soak-")
	if err != nil {
		return err
	}
	if err := soak(ctx, o, folder); err != nil {
		return fmt.Errorf("%w\nThe configuration and the logs are in %s", err, folder)
	}
	return os.RemoveAll(folder)
}

func soak(ctx context.Context, o options, folder string) (err error) {
	n, err := listen()
	if err != nil {
		return err
	}
	defer n.close()
	s := &system{folder: folder, servers: n.serverAddresses()}
	defer func() { err = errors.Join(err, s.stop()) }()
	if err := s.start(ctx, o); err != nil {
		return err
	}
	if err := n.dial(ctx, s.diameter); err != nil {
		return err
	}

	timed, cancel := context.WithTimeout(ctx, o.duration)
	defer cancel()
	tasks, running := errgroup.WithContext(timed)
	var samples []sample
	tasks.Go(func() error { return n.offer(running, o.rate) })
	tasks.Go(func() error {
		cycles := 3 * max(o.duration/3/usualCycle, 1)
		return disturb(running, s, n, o.duration/cycles)
	})
	tasks.Go(func() error {
		for flow.Sleep(running, samplingPause) {
			taken, err := s.sample()
			if err != nil {
				return err
			}
			samples = append(samples, taken)
		}
		return nil
	})
	if err := cmp.Or(tasks.Wait(), ctx.Err()); err != nil {
		return err
	}
	n.settle(ctx)
	return errors.Join(n.tally.judge(os.Stdout), judgeLevels(os.Stdout, samples))
}

// disturb goes through the faults until ctx ends. They overlap: links are lost while the AF is slow, and one reload
// comes while etcd is paused.
func disturb(ctx context.Context, s *system, n *network, cycle time.Duration) error {
	start := time.Now()
	for round := 0; ; round++ {
		steps := []func() error{
			func() error { n.slowAF.Store(true); return nil },
			func() error { return s.reload(true) },
			func() error { n.servers[round%len(n.servers)].cut(); return nil },
			func() error { return n.redial(ctx, round, s.diameter) },
			func() error { n.slowAF.Store(false); return s.etcd.signal(syscall.SIGSTOP) },
			func() error { return errors.Join(s.reload(false), s.etcd.signal(syscall.SIGCONT)) },
			func() error { return nil },
			func() error { return s.reload(true) },
			func() error { return nil },
			func() error { return s.printProgress(time.Since(start)) },
		}
		for i, step := range steps {
			due := start.Add(time.Duration(round)*cycle + time.Duration(i)*cycle/time.Duration(len(steps)))
			flow.Sleep(ctx, time.Until(due))
			if ctx.Err() != nil {
				return nil
			}
			if err := step(); err != nil && ctx.Err() == nil {
				return err
			}
		}
	}
}
