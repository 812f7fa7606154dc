package agent

import (
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/wire"
)

func TestASlowStartRefusesPeersInsteadOfIgnoringThem(t *testing.T) {
	options := testOptions()
	options.Listen = make([]transport.URL, 1)
	if err := options.Listen[0].UnmarshalText([]byte("tcp://127.0.0.1:0")); err != nil {
		t.Fatal(err)
	}
	var answer wire.Frame
	a, err := Start(t.Context(), loadPlan(t, options), slog.New(slog.DiscardHandler), func(starting *Agent) error {
		conn, err := net.Dial("tcp", strings.TrimPrefix(starting.Addresses()[0].String(), "tcp://"))
		if err != nil {
			return err
		}
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		_, _ = conn.Write(wire.Begin(nil, wire.Header{Flags: wire.FlagRequest, Command: wire.CapabilitiesExchange}).Seal())
		_ = conn.(*net.TCPConn).CloseWrite() // or the agent lingers for a second
		answer, err = io.ReadAll(conn)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	if err := a.Stop(t.Context()); err != nil || !isWhole(answer) || answer.Result() != wire.TooBusy {
		t.Errorf("answer %x, error %v", answer, err)
	}
}

func TestLimitsOfLinksThatAreAllZeroStandForTheDefaults(t *testing.T) {
	options := testOptions()
	options.Limits.Limits = peers.Limits{}
	if got := loadPlan(t, options).options.Limits; got != defaultLimits() {
		t.Errorf("got %+v", got)
	}
}
