package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/secant-dra/secant/internal/cli/bench"
)

const (
	connections = 4
	inFlight    = 64
	// settleTime lets an agent give back the memory that it needed only for loading.
	settleTime = 2 * time.Second
)

// trial is one scenario in one round: the programs that it started, and what it measured.
type trial struct {
	settings
	measured  figures
	relay     *server
	port      int
	adminPort int
	cleanups  []func() error
}

// asTrial makes a scenario's measure out of its steps, and stops whatever they start.
func asTrial(steps func(context.Context, *trial) error) func(context.Context, settings) (figures, error) {
	return func(ctx context.Context, s settings) (_ figures, err error) {
		t := &trial{settings: s, measured: figures{}}
		t.port, err = freePort()
		if err != nil {
			return nil, err
		}
		err = steps(ctx, t)
		for _, cleanup := range slices.Backward(t.cleanups) {
			err = errors.Join(err, cleanup())
		}
		if err != nil && t.relay != nil {
			output, _ := t.relay.stop()
			err = fmt.Errorf("%w\nthe relay says:\n%s", err, output[max(len(output)-2000, 0):])
		}
		return t.measured, err
	}
}

// startEcho returns the port of an echo server, which must have answered, and seen no bad request, by the end.
func (t *trial) startEcho(ctx context.Context, identity string, flags ...string) (int, error) {
	port, err := freePort()
	if err != nil {
		return 0, err
	}
	echo, err := start(ctx, t.loadCPU, port, append([]string{t.binary, "bench", "serve", "--json",
		"--listen", url(port), "--origin-host", identity, "--range", addressRange}, flags...)...)
	if err != nil {
		return 0, err
	}
	t.cleanups = append(t.cleanups, func() error {
		var served bench.ServeReport
		output, clean := echo.stop()
		_, counts, _ := bytes.Cut([]byte(output), []byte("\n"))
		if !clean || json.Unmarshal(counts, &served) != nil || served.Answered == 0 {
			return fmt.Errorf("%s says:\n%s", identity, output)
		}
		return nil
	})
	return port, nil
}

func (t *trial) startRelay(ctx context.Context, arguments ...string) (err error) {
	t.relay, err = start(ctx, t.relayCPU, t.port, arguments...)
	if err == nil {
		t.cleanups = append(t.cleanups, func() error { t.relay.stop(); return nil })
	}
	return err
}

// startSecant runs the agent with its admin port, as in production, with these keys added to its configuration.
func (t *trial) startSecant(ctx context.Context, keys string) (err error) {
	t.adminPort, err = freePort()
	if err != nil {
		return err
	}
	config := filepath.Join(t.folder, "secant.yaml")
	if err := os.WriteFile(config, fmt.Appendf(nil, "identity: dra.example\nrealm: example\nlisten: %s\nadmin: {listen: %q}\n%s",
		url(t.port), address(t.adminPort), keys), 0o600); err != nil {
		return err
	}
	return t.startRelay(ctx, t.binary, "run", "-c", config)
}

// startLarge is startSecant, and records how long the agent takes to serve and how much it then holds.
func (t *trial) startLarge(ctx context.Context, keys string) error {
	began := time.Now()
	if err := t.startSecant(ctx, keys); err != nil {
		return err
	}
	for err := t.get(ctx, "/readyz"); err != nil; err = t.get(ctx, "/readyz") {
		if time.Since(began) > startTimeout || ctx.Err() != nil {
			return err
		}
		time.Sleep(5 * time.Millisecond)
	}
	t.measured[seconds] = time.Since(began).Seconds()
	time.Sleep(settleTime)
	return t.recordMemory()
}

func (t *trial) recordMemory() error {
	var nowErr, peakErr error
	t.measured[resident], nowErr = t.relay.megabytes("VmRSS")
	t.measured[peak], peakErr = t.relay.megabytes("VmHWM")
	return errors.Join(nowErr, peakErr)
}

func (t *trial) get(ctx context.Context, path string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, t.adminURL()+path, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", path, response.Status)
	}
	_, err = io.Copy(io.Discard, response.Body)
	return err
}

func (t *trial) adminURL() string { return "http://" + address(t.adminPort) }

// admin runs one of the commands that talk to the agent.
func (t *trial) admin(ctx context.Context, arguments ...string) error {
	line := slices.Concat([]string{t.binary}, arguments, []string{"--admin", t.adminURL()})
	if output, err := command(ctx, line...).CombinedOutput(); err != nil {
		return fmt.Errorf("secant %s: %w\n%s", arguments[0], err, output)
	}
	return nil
}

// scrape reads Secant's metrics each second until stop is called.
func (t *trial) scrape(ctx context.Context) (stop func() error) {
	done, outcome := make(chan struct{}), make(chan error, 1)
	go func() {
		var err error
		defer func() { outcome <- err }()
		for err == nil && t.adminPort != 0 {
			select {
			case <-done:
				return
			case <-time.After(time.Second):
				err = t.get(ctx, "/metrics")
			}
		}
	}()
	return func() error { close(done); return <-outcome }
}

// loadCommand prepares `secant bench`. Its flags override the usual ones.
func (t *trial) loadCommand(ctx context.Context, flags ...string) *exec.Cmd {
	return command(ctx, append([]string{"taskset", "-c", t.loadCPU, t.binary, "bench", "--json", "--to", url(t.port),
		"--duration", t.duration.String(), "--wait", "30s",
		"--connections", strconv.Itoa(connections), "--in-flight", strconv.Itoa(inFlight)}, flags...)...)
}

// load fails unless every request had its right answer.
func (t *trial) load(ctx context.Context, flags ...string) (report bench.Report, err error) {
	client := t.loadCommand(ctx, flags...)
	var complaints bytes.Buffer
	client.Stderr = &complaints
	stop := t.scrape(ctx)
	output, err := client.Output()
	err = errors.Join(err, stop())
	if err != nil {
		return report, fmt.Errorf("the load failed: %w\n%s%s", err, output, &complaints)
	}
	if err := json.Unmarshal(output, &report); err != nil {
		return report, err
	}
	if report.Answered == 0 {
		return report, errors.New("nothing was answered")
	}
	return report, nil
}

// recordRate runs a load, and records its rate and how busy it kept the relay.
func (t *trial) recordRate(ctx context.Context, flags ...string) (bench.Report, error) {
	before, beforeErr := t.relay.cpu()
	report, err := t.load(ctx, flags...)
	after, afterErr := t.relay.cpu()
	t.measured[rate] = report.Rate
	t.measured[busy] = 100 * (after - before).Seconds() / (report.Opening + report.Seconds)
	return report, errors.Join(beforeErr, err, afterErr)
}

// recordEchoed is recordRate for answers that must all come from an echo server.
func (t *trial) recordEchoed(ctx context.Context, flags ...string) (bench.Report, error) {
	report, err := t.recordRate(ctx, flags...)
	if err == nil && report.KeysChecked != report.Answered {
		err = fmt.Errorf("only %d of %d answers came from the echo server", report.KeysChecked, report.Answered)
	}
	return report, err
}
