package agent

import (
	"io"
	"log/slog"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/problem"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/peers/transport"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/base"
)

// startOnLoopback starts an agent on a port of the system's choice.
func startOnLoopback(t *testing.T, backends ...BackendOptions) (*Agent, error) {
	t.Helper()
	anyPort, err := transport.ParseURL("tcp://127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	options := testOptions()
	options.Listen, options.Backends = []transport.URL{anyPort}, backends
	return Start(t.Context(), loadPlan(t, options), slog.New(slog.DiscardHandler))
}

func resultOfCER(t *testing.T, conn net.Conn, host wire.Identity) wire.Result {
	t.Helper()
	capabilities := base.Capabilities{Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")}, ProductName: "test"}
	capabilities.Advertise(wire.AppE2)
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	if _, err := conn.Write(base.CER{Origin: wire.Origin{Host: host, Realm: "net.example"}, Capabilities: capabilities}.Encode()); err != nil {
		t.Fatal(err)
	}
	answer := make(wire.Frame, wire.HeaderLength)
	if _, err := io.ReadFull(conn, answer); err != nil {
		t.Fatal(err)
	}
	answer = append(answer, make([]byte, answer.Length()-wire.HeaderLength)...)
	if _, err := io.ReadFull(conn, answer[wire.HeaderLength:]); err != nil {
		t.Fatal(err)
	}
	return answer.Result()
}

func TestWildcardEntryAdmitsNobodyUnderOneOfOurOwnNames(t *testing.T) {
	a, err := startOnLoopback(t, BackendOptions{Kind: "scripted", Identity: "own.net.example", Options: &scripted{}})
	if err != nil {
		t.Fatal(err)
	}
	for host, want := range map[wire.Identity]wire.Result{
		"OWN.net.example": wire.UnknownPeer, "dra.example": wire.UnknownPeer, "other.net.example": wire.Success,
	} {
		conn, err := transport.Dial(t.Context(), a.Addresses()[0])
		if err != nil {
			t.Fatal(err)
		}
		if got := resultOfCER(t, conn, host); got != want {
			t.Errorf("%s: got %v, want %v", host, got, want)
		}
		_ = conn.Close()
	}
	if err := a.Stop(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestNoPeerIsBehindABackend(t *testing.T) {
	options := testOptions()
	options.Backends = []BackendOptions{{Kind: "scripted", Identity: "own.net.example", Options: &scripted{}}}
	options.Peers = append(options.Peers, peers.Entry{Identity: "far.example", Via: "own.net.example"})
	problems := problem.NewList()
	Load(options, problems)
	if all := problems.All(); len(all) != 1 || all[0].Key != "peers[1].via" {
		t.Errorf("problems: %v", all)
	}
}
