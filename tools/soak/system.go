//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/secant-dra/secant/internal/flow"
)

// timeout bounds each wait for a program.
const timeout = 30 * time.Second

const configuration = `identity: dra.example
realm: example
listen: tcp://%s
admin: {listen: %s}
timers: {watchdog: 6s, reconnect: 1s}
peers:
  - identity: "*.ims.example"
  - identity: nacf.access.example
  - {identity: server0.core.example, connect: tcp://%s}
  - {identity: server1.core.example, connect: tcp://%s}
groups:
  servers: [server0.core.example, {peer: server1.core.example, weight: %d}]
routes:
  - {name: core, match: {realm: core.example}, to: servers, action: proxy}
  - {name: everywhere, match: {realm: all.example}, to: servers, action: fanout}
policies:
  - {match: {peer: "*.ims.example"}, in_flight: 10000}
backends:
  - kind: clf
    identity: clf.access.example
    store: etcd://%s/soak
    lines: lines.csv
    nacfs: nacf.access.example
    afs:
      - {id: p-cscf, from: "*.ims.example", items: all, events: all}
      - {id: standing, from: slow.ims.example, items: all, events: all, notify: {host: slow.ims.example}}
`

// system is the agent and its etcd.
type system struct {
	folder                     string
	servers                    []string
	diameter, admin, etcdStore string // HOST:PORT
	agent, etcd                *process
	reloads                    int
}

func (s *system) start(ctx context.Context, o options) error {
	if o.secant == "" {
		o.secant = filepath.Join(s.folder, "secant")
		build := exec.CommandContext(ctx, "go", "build", "-o", o.secant, "github.com/secant-dra/secant/cmd/secant")
		if output, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("building secant: %w\n%s", err, output)
		}
	}
	var etcdPeers string
	if err := choosePorts(&s.diameter, &s.admin, &s.etcdStore, &etcdPeers); err != nil {
		return err
	}
	var err error
	clients, peers := "http://"+s.etcdStore, "http://"+etcdPeers
	s.etcd, err = s.spawn("etcd", o.etcd, "--data-dir", filepath.Join(s.folder, "etcd"), "--auto-compaction-retention", "1m",
		"--listen-client-urls", clients, "--advertise-client-urls", clients,
		"--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers, "--initial-cluster", "default="+peers)
	if err != nil {
		return fmt.Errorf("%w; install etcd, or name it with -etcd", err)
	}
	if err := errors.Join(s.etcd.await(ctx, clients+"/health"), s.writeFiles()); err != nil {
		return err
	}
	s.agent, err = s.spawn("secant", o.secant, "run", "-c", filepath.Join(s.folder, "secant.yaml"))
	if err != nil {
		return err
	}
	return s.agent.await(ctx, "http://"+s.admin+"/readyz")
}

// choosePorts holds each port until it has all, so that they differ.
func choosePorts(addresses ...*string) error {
	for _, address := range addresses {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		defer listener.Close()
		*address = listener.Addr().String()
	}
	return nil
}

// writeFiles gives each reload another weight, and moves one line in twenty.
func (s *system) writeFiles() error {
	lines := []byte("logical_access_id,user_name,country,house_number\n")
	for i := range subscribers {
		lines = fmt.Appendf(lines, "%s,user%d@isp.example,FR,%d\n", lineOf(i), i, 1+(i+s.reloads)/20)
	}
	config := fmt.Appendf(nil, configuration, s.diameter, s.admin, s.servers[0], s.servers[1], 1+s.reloads%3, s.etcdStore)
	return errors.Join(os.WriteFile(filepath.Join(s.folder, "lines.csv"), lines, 0o600),
		os.WriteFile(filepath.Join(s.folder, "secant.yaml"), config, 0o600))
}

// reload must get an answer. Without etcd, that may be a refusal.
func (s *system) reload(mustSucceed bool) error {
	s.reloads++
	if err := s.writeFiles(); err != nil {
		return err
	}
	_, err := fetch(http.MethodPost, "http://"+s.admin+"/api/v1/reload")
	if errors.Is(err, errRefused) && !mustSucceed {
		return nil
	}
	return err
}

var errRefused = errors.New("refused")

func fetch(method, url string) (string, error) {
	request, err := http.NewRequest(method, url, nil)
	if err != nil {
		return "", err
	}
	request.Close = true // or idle connections would count among the agent's descriptors
	response, err := (&http.Client{Timeout: timeout}).Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s %s was %w with %s: %s", method, url, errRefused, response.Status, body)
	}
	return string(body), err
}

// stop requires the agent to exit cleanly.
func (s *system) stop() (err error) {
	if s.etcd != nil {
		_ = s.etcd.signal(syscall.SIGCONT) // it may have exited
		defer func() { _ = s.etcd.stop(syscall.SIGKILL) }()
	}
	if s.agent != nil {
		err = s.agent.stop(syscall.SIGTERM)
	}
	return err
}

type process struct {
	name    string
	command *exec.Cmd
	exited  chan struct{}
	err     error // set before exited is closed
}

// spawn keeps the user's settings for either program from it, and its output in NAME.log.
func (s *system) spawn(name, program string, arguments ...string) (*process, error) {
	log, err := os.Create(filepath.Join(s.folder, name+".log"))
	if err != nil {
		return nil, err
	}
	defer log.Close()
	p := &process{name: name, command: exec.Command(program, arguments...), exited: make(chan struct{})}
	p.command.Stdout, p.command.Stderr = log, log
	// In a group of its own, it gets no signal from the terminal, and is stopped in order.
	p.command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	p.command.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool {
		prefix, _, _ := strings.Cut(entry, "_")
		return prefix == "SECANT" || prefix == "OTEL" || prefix == "ETCD"
	})
	if err := p.command.Start(); err != nil {
		return nil, err
	}
	go func() {
		p.err = p.command.Wait()
		close(p.exited)
	}()
	return p, nil
}

func (p *process) signal(signal syscall.Signal) error {
	if err := p.command.Process.Signal(signal); err != nil {
		return fmt.Errorf("%s: %w", p.name, err)
	}
	return nil
}

// await waits until the URL answers with 200.
func (p *process) await(ctx context.Context, url string) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	for {
		_, err := fetch(http.MethodGet, url)
		if err == nil {
			return nil
		}
		if !flow.Sleep(ctx, 100*time.Millisecond) || p.signal(0) != nil {
			return fmt.Errorf("%s did not become ready: %w", p.name, err)
		}
	}
}

func (p *process) stop(signal syscall.Signal) error {
	_ = p.signal(signal) // if it has exited, err says how
	defer time.AfterFunc(timeout, func() { _ = p.signal(syscall.SIGKILL) }).Stop()
	<-p.exited
	if p.err != nil {
		return fmt.Errorf("%s did not stop cleanly: %w", p.name, p.err)
	}
	return nil
}
