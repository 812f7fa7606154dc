package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"strconv"
	"time"

	"github.com/secant-dra/secant/internal/bench"
)

const (
	connections = 4
	inFlight    = 64
	patience    = 30 * time.Second
)

// turn is one relay's figures from one round: the rate under load, and the latency with one request in flight.
type turn struct{ rate, p50, p99 float64 }

func measure(ctx context.Context, s settings, relay relay) (result turn, err error) {
	echoPort, err := freePort()
	if err != nil {
		return result, err
	}
	echo, err := start(ctx, s.loadCPU, echoPort, s.binary, "bench", "serve",
		"--listen", url(echoPort), "--origin-host", echoIdentity, "--range", addressRange)
	if err != nil {
		return result, err
	}
	defer func() {
		if output, clean := echo.stop(); !clean {
			err = errors.Join(err, fmt.Errorf("the echo server says:\n%s", output))
		}
	}()

	port, err := freePort()
	if err != nil {
		return result, err
	}
	arguments, err := relay.prepare(s, port, echoPort)
	if err != nil {
		return result, err
	}
	middle, err := start(ctx, s.relayCPU, port, arguments...)
	if err != nil {
		return result, err
	}
	defer func() {
		if output, _ := middle.stop(); err != nil {
			err = fmt.Errorf("%w\nthe relay says:\n%s", err, output)
		}
	}()

	busy, err := load(ctx, s, port, connections, inFlight)
	if err != nil {
		return result, err
	}
	idle, err := load(ctx, s, port, 1, 1)
	return turn{rate: busy.Rate, p50: idle.Latency.P50, p99: idle.Latency.P99}, err
}

func load(ctx context.Context, s settings, port, connections, inFlight int) (report bench.Report, err error) {
	client := command(ctx, "taskset", "-c", s.loadCPU, s.binary, "bench", "--json", "--to", url(port),
		"--range", addressRange, "--duration", s.duration.String(), "--wait", patience.String(),
		"--connections", strconv.Itoa(connections), "--in-flight", strconv.Itoa(inFlight))
	var complaints bytes.Buffer
	client.Stderr = &complaints
	output, err := client.Output()
	if err != nil {
		return report, fmt.Errorf("the load failed: %w\n%s%s", err, output, &complaints)
	}
	if err := json.Unmarshal(output, &report); err != nil {
		return report, err
	}
	if report.Answered == 0 || report.KeysChecked != report.Answered {
		return report, fmt.Errorf("%d of %d answers came from the echo server", report.KeysChecked, report.Answered)
	}
	return report, nil
}

// server is a program that listens.
type server struct {
	command *exec.Cmd
	output  bytes.Buffer
	cancel  context.CancelFunc
	exited  chan struct{}
}

// start runs a program on one core, and waits until its port takes connections.
func start(ctx context.Context, cpu string, port int, arguments ...string) (*server, error) {
	ctx, cancel := context.WithCancel(ctx)
	s := &server{cancel: cancel, exited: make(chan struct{})}
	s.command = command(ctx, append([]string{"taskset", "-c", cpu}, arguments...)...)
	s.command.Stdout, s.command.Stderr = &s.output, &s.output
	if err := s.command.Start(); err != nil {
		cancel()
		return nil, err
	}
	go func() {
		_ = s.command.Wait() // stop reports the exit status
		cancel()
		close(s.exited)
	}()
	for deadline := time.Now().Add(patience); ctx.Err() == nil && time.Now().Before(deadline); {
		if conn, err := net.Dial("tcp", address(port)); err == nil {
			conn.Close()
			return s, nil
		}
		time.Sleep(50 * time.Millisecond)
	}
	output, _ := s.stop()
	return nil, fmt.Errorf("%s did not listen:\n%s", arguments[0], output)
}

func (s *server) stop() (output string, clean bool) {
	s.cancel()
	<-s.exited
	return s.output.String(), s.command.ProcessState.Success()
}

func freePort() (int, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port, nil
}

func address(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func url(port int) string { return "tcp://" + address(port) }
