package agent

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/wire"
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
	cer := base.CER{Origin: wire.Origin{Host: host, Realm: "net.example"}, Capabilities: capabilities}
	if _, err := conn.Write(cer.Encode()); err != nil {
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
		conn, err := transport.Settings{}.Dial(t.Context(), a.Addresses()[0])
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
	problems := input.NewProblems()
	Load(options, problems)
	if all := problems.All(); len(all) != 1 || all[0].Key != "peers[1].via" {
		t.Errorf("problems: %v", all)
	}
}

// eager sends a request as soon as it is open, and its Close waits for that to end.
type eager struct {
	scripted
	openErr error
	sent    chan error
	sendErr error
}

func (e *eager) Load(backend.Site) backend.Plan { return e }

func (e *eager) Open(ctx context.Context, host backend.Host) (backend.Backend, error) {
	if e.openErr != nil {
		return nil, e.openErr
	}
	e.sent = make(chan error)
	go func() {
		_, err := host.Send(ctx, query(0, "alice"))
		e.sent <- err
	}()
	return e, nil
}

func (e *eager) Close() error {
	e.sendErr = <-e.sent
	return nil
}

func TestFailedStartClosesWhatItOpened(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	first, second := &eager{}, &eager{openErr: errors.New("the store is locked")}
	_, err := startOnLoopback(t,
		BackendOptions{Kind: "eager", Identity: "first.net.example", Options: first},
		BackendOptions{Kind: "eager", Identity: "second.net.example", Options: second})
	if err == nil || err.Error() != "backend second.net.example: the store is locked" {
		t.Errorf("error %v", err)
	}
	if !errors.Is(first.sendErr, errStopping) {
		t.Errorf("the first backend was not closed, or its request ended with %v", first.sendErr)
	}
}

func TestWildcardEntryWithViaLeadsToItsHosts(t *testing.T) {
	options := testOptions()
	options.Peers = append(options.Peers,
		peers.Entry{Identity: "*.far.example", Via: "edge.example"}, peers.Entry{Identity: "*.near.far.example"})
	a := newTestAgent(t, options)
	client, edge := a.connect("af.ims.example"), a.connect("edge.example")
	to := func(host string) wire.Frame {
		return wire.AppendAVP(query(1, "alice"), wire.DestinationHost, wire.Mandatory, host).Seal()
	}

	client.say(to("AF7.far.example"))
	if host := only(t, edge.takeRequests()).AVPs().Find(wire.DestinationHost).Data(); string(host) != "AF7.far.example" {
		t.Errorf("Destination-Host %q", host)
	}
	edge.say(to("af7.far.example"))
	client.say(to("af7.near.far.example"))
	if len(edge.takeRequests()) != 0 {
		t.Error("the agent got its own request back, or one for a host that a narrower entry admits directly")
	}
	edge.disconnect()
}
