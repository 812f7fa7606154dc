package e2e

import (
	"crypto/rand"
	"net"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
)

// packagedService runs the commands of the .deb's unit on its configuration, as systemd would, but
// in a folder of its own and on free ports.
type packagedService struct {
	t              *testing.T
	unit, defaults string
	config         string
	notices        *net.UnixConn
}

func newPackagedService(t *testing.T) *packagedService {
	s := &packagedService{t: t, unit: textOf(t, "../packaging/secant.service"), defaults: textOf(t, "../packaging/secant.yaml")}
	s.config = harness.WriteConfig(t, s.defaults, harness.Files{"admin.token": strings.Repeat("5e", 32) + "\n"})
	// An abstract name, as systemd may give, since the folder's path may be too long for a socket.
	notices, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: "@secant-test-" + rand.Text()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { notices.Close() })
	s.notices = notices
	return s
}

func (s *packagedService) command(key, admin string) *exec.Cmd {
	line := regexp.MustCompile("(?m)^" + key + "=/usr/bin/secant (.*)$").FindStringSubmatch(s.unit)
	if line == nil {
		s.t.Fatalf("the unit's %s does not run secant", key)
	}
	arguments := strings.Fields(line[1])
	for i := range arguments {
		arguments[i] = strings.Replace(arguments[i], "/etc/secant/secant.yaml", s.config, 1)
	}
	command := harness.Command(arguments...)
	command.Env = append(command.Environ(), "NOTIFY_SOCKET="+s.notices.LocalAddr().String(),
		"SECANT_LISTEN=tcp://127.0.0.1:0", "SECANT_ADMIN_LISTEN="+admin)
	return command
}

func (s *packagedService) wantNotice(pattern string) {
	s.t.Helper()
	notice := make([]byte, 4096)
	_ = s.notices.SetReadDeadline(time.Now().Add(harness.Timeout))
	size, err := s.notices.Read(notice)
	if err != nil || !regexp.MustCompile(pattern).Match(notice[:size]) {
		s.t.Fatalf("got the notice %q (%v), want %q", notice[:size], err, pattern)
	}
}

// wantNoNotice sends a mark, which queues behind any notice that has been sent.
func (s *packagedService) wantNoNotice() {
	s.t.Helper()
	if _, err := s.notices.WriteTo([]byte("mark"), s.notices.LocalAddr()); err != nil {
		s.t.Fatal(err)
	}
	s.wantNotice("^mark$")
}

func TestSystemdHearsOfReadinessReloadsAndTheStop(t *testing.T) {
	t.Parallel()
	const serving, reloading = `^READY=1\nSTATUS=Serving\n$`, `^RELOADING=1\nMONOTONIC_USEC=\d+\nSTATUS=`
	s := newPackagedService(t)
	agent := harness.StartCommand(t, s.command("ExecStart", "127.0.0.1:0"))
	s.wantNotice(serving)
	if status, _ := agent.HTTP("GET", "/readyz", ""); status != 200 {
		t.Errorf("/readyz gives %d after READY=1", status)
	}
	if status, _ := agent.HTTP("GET", "/api/v1/status", ""); status != 401 {
		t.Errorf("a user without the token gets %d, want 401", status)
	}

	agent.Signal(syscall.SIGHUP)
	s.wantNotice(reloading)
	s.wantNotice(serving)

	for _, reload := range []struct {
		config, notice string
		status         int
	}{
		{s.defaults + "routes: [{to: nobody.example}]\n", `^READY=1\nSTATUS=.*reload failed`, 1},
		{strings.Replace(s.defaults, "dra.example", "other.example", 1), `^READY=1\nSTATUS=.*reload failed`, 1},
		{s.defaults + "peers: [{identity: af.example}]\n", serving, 0},
	} {
		harness.WriteFile(t, s.config, reload.config)
		process := harness.Spawn(t, s.command("ExecReload", strings.TrimPrefix(agent.AdminURL(), "http://")))
		if status := process.Wait(); status != reload.status {
			t.Fatalf("ExecReload exits %d, want %d:\n%s", status, reload.status, process.Log())
		}
		s.wantNotice(reloading)
		s.wantNotice(reload.notice)
	}

	agent.Stop()
	s.wantNotice(`^STOPPING=1\n`)
	s.wantNoNotice()
}

func TestSystemdHearsNothingFromAnAgentThatCannotListen(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	s := newPackagedService(t)
	command := s.command("ExecStart", "127.0.0.1:0")
	command.Env = append(command.Env, "SECANT_LISTEN=tcp://"+taken.Addr().String())
	if status := harness.Spawn(t, command).Wait(); status != 1 {
		t.Errorf("the exit status is %d, want 1", status)
	}
	s.wantNoNotice()
}
