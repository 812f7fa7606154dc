package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"
)

const (
	echoIdentity = "echo.access.example"
	// fewInFlight makes links so lightly loaded that a relay is left with little but system calls.
	fewInFlight = 8
	// wideLimits let the requests of a thousand busy links be pending at one server.
	wideLimits = "limits: {queued_bytes: 32MiB, pending_requests: 131072}\n"

	servicePolicies = `policies:
  - {name: no-binds, match: {peer: "*.ims.example", application: ne}, action: deny}
  - {name: queries, match: {peer: "*.ims.example", application: e2, command: UDR}, action: allow}
  - {name: nothing-else, action: deny}
  - {name: each-peer, rate: 10000000/s}
  - {name: urgent, edit: {request: [{set: DRMP, value: 5}]}}
`
)

// starter puts a relay between the trial's port and an echo server.
type starter func(ctx context.Context, t *trial, echoPort int) error

func (t *trial) startBoth(ctx context.Context, relay starter) error {
	echoPort, err := t.startEcho(ctx, echoIdentity)
	if err != nil {
		return err
	}
	if err := relay(ctx, t, echoPort); err != nil {
		return err
	}
	// This load waits for the link to the echo server, and warms the relay up.
	_, err = t.load(ctx, "--duration", "300ms")
	return err
}

func script(file string) starter {
	return func(ctx context.Context, t *trial, echoPort int) error {
		return t.startRelay(ctx, filepath.Join(t.root, "tools", file), strconv.Itoa(t.port),
			fmt.Sprintf("%s=%d", echoIdentity, echoPort))
	}
}

func secantProxy(moreKeys string) starter {
	return func(ctx context.Context, t *trial, echoPort int) error {
		table, err := t.adjoiningRanges("proxy")
		if err != nil {
			return err
		}
		return t.startSecant(ctx, fmt.Sprintf(`peers:
  - {identity: %s, connect: %q}
  - {identity: "*.ims.example"}
tables:
  ranges: {kind: address, file: %q}
routes:
  - {name: by-address, match: {application: e2}, lookup: ranges, action: proxy}
%s`, echoIdentity, url(echoPort), table, moreKeys))
	}
}

// startHAProxy gives it a buffer that takes all of a link's requests in one read, and no log.
func startHAProxy(ctx context.Context, t *trial, echoPort int) error {
	config := filepath.Join(t.folder, "haproxy.cfg")
	if err := os.WriteFile(config, fmt.Appendf(nil, `global
  nbthread 1
  maxconn %d
  tune.bufsize 65536
listen copy
  mode tcp
  timeout connect 5s
  timeout client 1m
  timeout server 1m
  bind %s
  server echo %s
`, manyLinks+100, address(t.port), address(echoPort)), 0o600); err != nil {
		return err
	}
	return t.startRelay(ctx, "haproxy", "-db", "-f", config)
}

// relaying measures the rate under load, and the latency with one request in flight.
func relaying(relay starter) func(context.Context, *trial) error {
	return func(ctx context.Context, t *trial) error {
		if err := t.startBoth(ctx, relay); err != nil {
			return err
		}
		if _, err := t.recordEchoed(ctx); err != nil {
			return err
		}
		alone, err := t.load(ctx, "--connections", "1", "--in-flight", "1", "--duration", (t.duration / 2).String())
		t.measured[p50], t.measured[p99] = alone.Latency.P50, alone.Latency.P99
		return err
	}
}

func linking(relay starter, count, inFlightOnEach int) func(context.Context, *trial) error {
	return func(ctx context.Context, t *trial) error {
		if err := t.startBoth(ctx, relay); err != nil {
			return err
		}
		report, err := t.recordEchoed(ctx, "--connections", strconv.Itoa(count), "--in-flight", strconv.Itoa(inFlightOnEach))
		if err != nil {
			return err
		}
		t.measured[seconds] = report.Opening
		return t.recordMemory()
	}
}

func fanningOut(ctx context.Context, t *trial) error {
	others := []string{"other1.access.example", "other2.access.example"}
	keys := "peers:\n  - {identity: \"*.ims.example\"}\n"
	for _, identity := range append(others, echoIdentity) {
		port, err := t.startEcho(ctx, identity, "--unknown="+strconv.FormatBool(identity != echoIdentity))
		if err != nil {
			return err
		}
		keys += fmt.Sprintf("  - {identity: %s, connect: %q}\n", identity, url(port))
	}
	table, err := t.adjoiningRanges("fanout", others...)
	if err != nil {
		return err
	}
	if err := t.startSecant(ctx, fmt.Sprintf(`%stables:
  ranges: {kind: address, file: %q}
routes:
  - {name: bind-query, match: {application: ne}, lookup: ranges, action: fanout, mode: parallel}
`, keys, table)); err != nil {
		return err
	}
	_, err = t.recordEchoed(ctx, "--mix", "ne")
	return err
}

// idling measures an agent that has served a load, and keeps its link to the server.
func idling(ctx context.Context, t *trial) error {
	const span = 5 * time.Second
	if err := t.startBoth(ctx, secantProxy("")); err != nil {
		return err
	}
	time.Sleep(settleTime)
	before, err := t.relay.cpu()
	if err != nil {
		return err
	}
	time.Sleep(span)
	after, err := t.relay.cpu()
	if err != nil {
		return err
	}
	t.measured[busy] = float64(100*(after-before)) / float64(span)
	return t.recordMemory()
}
