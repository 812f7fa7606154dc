package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/secant-dra/secant/internal/cli/bench"
)

func redirectKeys(kind, table string) string {
	keys := "peers:\n  - {identity: \"*.ims.example\"}\n"
	for server := range uint64(servers) {
		keys += fmt.Sprintf("  - {identity: %s}\n", serverName(server))
	}
	return keys + fmt.Sprintf(`tables: {large: {kind: %s, file: %q}}
routes: [{name: locate, lookup: large, action: redirect}]
`, kind, table)
}

// startSubscribers returns the flags of a load that asks for every row, and checks whom each redirect names.
func (t *trial) startSubscribers(ctx context.Context, rows int) (flags []string, err error) {
	table, err := t.subscribers(rows)
	if err != nil {
		return nil, err
	}
	flags = []string{"--mix", "slh", "--identity-table", table, "--check-targets", "--expect", "redirect_indication"}
	return flags, t.startLarge(ctx, redirectKeys("identity", table))
}

func redirecting(rows int) func(context.Context, *trial) error {
	return func(ctx context.Context, t *trial) error {
		flags, err := t.startSubscribers(ctx, rows)
		if err == nil {
			_, err = t.recordRate(ctx, flags...)
		}
		return err
	}
}

func overlapping(rows int) func(context.Context, *trial) error {
	return func(ctx context.Context, t *trial) error {
		table, err := t.overlappingRanges(rows)
		if err != nil {
			return err
		}
		if err := t.startLarge(ctx, redirectKeys("address", table)); err != nil {
			return err
		}
		_, err = t.recordRate(ctx, "--address-table", table, "--expect", "redirect_indication", "--duration", (t.duration / 2).String())
		return err
	}
}

// reloading keeps a load going from before a reload until after it.
func reloading(ctx context.Context, t *trial) error {
	flags, err := t.startSubscribers(ctx, manySubscribers)
	if err != nil {
		return err
	}
	loading, stop := context.WithCancel(ctx)
	defer stop()
	client := t.loadCommand(loading, append(flags, "--duration", "1h", "--progress")...)
	var output bytes.Buffer
	client.Stdout = &output
	pipe, err := client.StderrPipe()
	if err != nil {
		return err
	}
	if err := client.Start(); err != nil {
		return err
	}
	progress := bufio.NewReader(pipe)
	first, _ := progress.ReadString('\n')
	stopScraping, began := t.scrape(ctx), time.Now()
	err = t.admin(ctx, "reload")
	t.measured[seconds] = time.Since(began).Seconds()
	time.Sleep(settleTime)
	err = errors.Join(err, stopScraping(), t.recordMemory())
	stop()
	rest, _ := io.ReadAll(progress)
	_ = client.Wait() // the report tells how it went
	var report bench.Report
	if json.Unmarshal(output.Bytes(), &report) != nil || report.Seconds < t.measured[seconds] {
		return fmt.Errorf("the load did not outlast the reload:\n%s%s%s", first, rest, &output)
	}
	t.measured[rate], t.measured[failed] = report.Rate, float64(report.Errors)
	return err
}

func clfKeys(folder, lines string) string {
	return fmt.Sprintf(`peers:
  - {identity: "*.ims.example"}
routes:
  - {name: queries, match: {application: e2}, to: clf.access.example, action: proxy}
backends:
  - kind: clf
    identity: clf.access.example
    store: %q
    lines: %q
    afs: [{id: p-cscf, from: "*.ims.example", items: all}]
`, "file:"+folder, lines)
}

// locating measures a CLF that restarts from a file store, in which each session has a line of its own.
func locating(count int) func(context.Context, *trial) error {
	return func(ctx context.Context, t *trial) error {
		lines, linesErr := t.lines(count)
		sessions, sessionsErr := t.sessions(count)
		bound, boundErr := t.boundAddresses(count)
		if err := errors.Join(linesErr, sessionsErr, boundErr); err != nil {
			return err
		}
		store := filepath.Join(t.files, fmt.Sprintf("store-%d", count))
		if _, err := os.Stat(store); err != nil {
			if err := fillStore(ctx, t.settings, store, lines, sessions); err != nil {
				return err
			}
		}
		if err := t.startLarge(ctx, clfKeys(store, lines)); err != nil {
			return err
		}
		_, err := t.recordRate(ctx, "--address-table", bound)
		return err
	}
}

func fillStore(ctx context.Context, s settings, store, lines, sessions string) error {
	partial := store + ".partial"
	s.relayCPU += "," + s.loadCPU // this is not measured
	if _, err := asTrial(func(ctx context.Context, t *trial) error {
		if err := t.startLarge(ctx, clfKeys(partial, lines)); err != nil {
			return err
		}
		return t.admin(ctx, "import", "sessions", sessions)
	})(ctx, s); err != nil {
		return err
	}
	return os.Rename(partial, store)
}
