package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

// startTimeout bounds the wait for a program to listen, which includes loading its tables.
const startTimeout = 2 * time.Minute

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
	for deadline := time.Now().Add(startTimeout); ctx.Err() == nil && time.Now().Before(deadline); {
		if conn, err := net.Dial("tcp", address(port)); err == nil {
			conn.Close()
			return s, nil
		}
		time.Sleep(5 * time.Millisecond)
	}
	output, _ := s.stop()
	return nil, fmt.Errorf("%s did not listen:\n%s", arguments[0], output)
}

func (s *server) stop() (output string, clean bool) {
	s.cancel()
	<-s.exited
	return s.output.String(), s.command.ProcessState.Success()
}

// cpu returns the processor time that the program has used, on all of its threads.
func (s *server) cpu() (time.Duration, error) {
	const userField, systemField, clockTick = 11, 12, 10 * time.Millisecond // counted from after the name; see proc(5)
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", s.command.Process.Pid))
	if err != nil {
		return 0, err
	}
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	user, userErr := strconv.Atoi(fields[userField])
	system, systemErr := strconv.Atoi(fields[systemField])
	return time.Duration(user+system) * clockTick, errors.Join(userErr, systemErr)
}

// megabytes returns a figure of /proc/PID/status: VmRSS is resident now, and VmHWM at the peak.
func (s *server) megabytes(name string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.command.Process.Pid))
	if err != nil {
		return 0, err
	}
	var kibibytes float64
	_, rest, _ := strings.Cut(string(status), name+":")
	_, err = fmt.Sscan(rest, &kibibytes)
	return kibibytes * 1024 / 1e6, err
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
