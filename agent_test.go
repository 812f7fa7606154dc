//go:build !windows

package secant_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/otel"
	"go.uber.org/goleak"

	"github.com/secant-dra/secant"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/hss"
	"github.com/secant-dra/secant/internal/cli"
)

func copyOfTestdata(t *testing.T) secant.Options {
	t.Helper()
	folder := t.TempDir()
	must(t, os.CopyFS(folder, os.DirFS("testdata")))
	return secant.Options{
		File: filepath.Join(folder, "secant.yaml"), Kinds: []backend.Kind{hss.Kind()}, Logger: slog.New(slog.DiscardHandler),
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func setSubscribers(t *testing.T, options secant.Options, row string) {
	t.Helper()
	path := filepath.Join(filepath.Dir(options.File), "subscribers.csv")
	must(t, os.WriteFile(path, []byte("imsi,mme_name,mme_realm\n"+row), 0o600))
}

func wantAnswer(t *testing.T, agent *secant.Agent, want string) {
	t.Helper()
	var out bytes.Buffer
	cli.Execute(t.Context(), []string{
		"send", "--to", agent.Addresses()[0], "rir", "--realm", "core.example", "--imsi", "001010000000001",
	}, nil, &out, &out, nil)
	if !strings.Contains(out.String(), want) {
		t.Errorf("want %q in:\n%s", want, &out)
	}
}

func TestAgentsServeReloadAndStopApart(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	options := copyOfTestdata(t)
	logPath := filepath.Join(t.TempDir(), "log")
	logFile, err := os.Create(logPath)
	must(t, err)
	defer logFile.Close()
	options.Logger = slog.New(slog.NewTextHandler(logFile, nil))
	starting, started := context.WithCancel(t.Context())
	agent, err := secant.Start(starting, options)
	started()
	must(t, err)
	other, err := secant.Start(t.Context(), copyOfTestdata(t))
	must(t, err)
	wantAnswer(t, agent, "mme1.core.example")

	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(agent.AdminURL() + "/metrics")
	must(t, err)
	must(t, response.Body.Close())
	if response.StatusCode != http.StatusOK {
		t.Errorf("the metrics gave %s", response.Status)
	}

	setSubscribers(t, options, "001010000000001,mme2.core.example,core.example")
	must(t, agent.Reload(t.Context()))
	setSubscribers(t, options, "nobody,,")
	if err := agent.Reload(t.Context()); !strings.Contains(fmt.Sprint(err), "subscribers.csv:2: ") {
		t.Errorf("the reload of a bad row gave %v", err)
	}
	wantAnswer(t, agent, "mme2.core.example")

	address := strings.TrimPrefix(agent.Addresses()[0], "tcp://")
	must(t, agent.Stop(t.Context()))
	must(t, agent.Stop(t.Context()))
	if agent.Reload(t.Context()) == nil {
		t.Error("a stopped agent reloaded")
	}
	wantAnswer(t, other, "mme1.core.example")
	must(t, other.Stop(t.Context()))
	if log, _ := os.ReadFile(logPath); !bytes.Contains(log, []byte(address)) || !bytes.Contains(log, []byte("msg=stopped")) {
		t.Errorf("the program's logger got:\n%s", log)
	}
}

func TestStartListsTheFaults(t *testing.T) {
	options := copyOfTestdata(t)
	options.Kinds = nil
	agent, err := secant.Start(t.Context(), options)
	if agent != nil || !strings.Contains(fmt.Sprint(err), "secant.yaml:8: backends[0].kind: ") {
		t.Errorf("a kind that was not given: %v", err)
	}
}

func TestStartLeavesTheProcessToTheProgram(t *testing.T) {
	// The name is relative, since a socket's path must be short.
	options := copyOfTestdata(t)
	t.Chdir(t.TempDir())
	systemd, err := net.ListenPacket("unixgram", "notify")
	must(t, err)
	defer systemd.Close()
	t.Setenv("NOTIFY_SOCKET", "notify")
	var handled error
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { handled = err }))

	agent, err := secant.Start(t.Context(), options)
	must(t, err)
	must(t, errors.Join(agent.Reload(t.Context()), agent.Stop(t.Context())))

	otel.Handle(os.ErrClosed)
	if !errors.Is(handled, os.ErrClosed) {
		t.Error("the program's handler of OpenTelemetry's errors was replaced")
	}
	must(t, systemd.SetReadDeadline(time.Now().Add(20*time.Millisecond)))
	said := make([]byte, 100)
	if length, _, err := systemd.ReadFrom(said); err == nil {
		t.Errorf("systemd was told %q", said[:length])
	}
}
