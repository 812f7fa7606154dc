package etcdtest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"
)

type member struct {
	program, name, data, log string
	client, peer             port
	arguments                []string
	process                  *os.Process
	exited                   chan struct{}
	frozen                   bool
}

func newMember(program, folder, name string) (m *member, err error) {
	m = &member{program: program, name: name, data: filepath.Join(folder, name), log: filepath.Join(folder, name+".log")}
	m.client, err = reservePort()
	if err != nil {
		return nil, err
	}
	m.peer, err = reservePort()
	if err != nil {
		m.client.release()
		return nil, err
	}
	return m, nil
}

func (m *member) configure(scheme, initialCluster string, flags []string) {
	client, peer := scheme+"://"+m.client.address, "http://"+m.peer.address
	m.arguments = append([]string{
		"--name", m.name, "--data-dir", m.data, "--initial-cluster", initialCluster,
		"--listen-client-urls", client, "--advertise-client-urls", client,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
		// Half the usual timers. With less, a busy machine would hold elections of its own.
		"--heartbeat-interval", "50", "--election-timeout", "500",
		"--bcrypt-cost", "4", "--logger", "zap",
	}, flags...)
}

func (m *member) start() error {
	log, err := os.OpenFile(m.log, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	command := exec.Command(m.program, m.arguments...)
	command.Stdout, command.Stderr = log, log
	// etcd reads its flags from these variables too.
	command.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "ETCD_") })
	command.Env = append(command.Env, "ETCD_UNSUPPORTED_ARCH="+runtime.GOARCH)
	endWithParent(command)
	started, exited := make(chan error), make(chan struct{})
	go func() {
		defer close(exited)
		// To endWithParent, the parent is the thread, so it has to outlive the process.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := command.Start()
		started <- err
		if err == nil {
			_ = command.Wait() // it only ever ends by being killed, or with its reason in the log
		}
	}()
	if err := <-started; err != nil {
		return err
	}
	m.process, m.exited, m.frozen = command.Process, exited, false
	return nil
}

func (m *member) awaitListening() error {
	for deadline := time.Now().Add(maxWait); ; time.Sleep(10 * time.Millisecond) {
		connection, err := net.Dial("tcp", m.client.address)
		if err == nil {
			return connection.Close()
		}
		if !m.running() || time.Now().After(deadline) {
			return fmt.Errorf("%s does not listen: %w", m.name, err)
		}
	}
}

func (m *member) running() bool {
	select {
	case <-m.exited:
		return false
	default:
		return m.process != nil
	}
}

func (m *member) kill() {
	if m.running() {
		_ = m.process.Kill() // it may have exited since
		<-m.exited
	}
}

func (m *member) logTail() string {
	text, err := os.ReadFile(m.log)
	if err != nil {
		return err.Error()
	}
	return string(text[max(0, len(text)-1500):])
}
