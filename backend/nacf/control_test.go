package nacf

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

func startControlled(t *testing.T, settings options, file string) (*fixture, *Control) {
	t.Helper()
	started := make(chan *Control)
	settings.program = func(_ context.Context, control *Control) { started <- control }
	f := start(t, settings, file, always(wire.Success))
	return f, <-started
}

func TestACallGetsItsOwnAcknowledgement(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, control := startControlled(t, reporting(), header)
		address := e2.Address{Prefix: public("192.0.2.1").Prefix}
		bind := func(line string) (ne.BindAnswer, error) {
			return control.Bind(t.Context(), ne.Binding{Address: address, LogicalAccessID: line}, time.Time{})
		}
		for range 2 {
			if answer, err := bind("a"); err != nil || answer.SIPOutboundProxy != "bind 192.0.2.1 a" {
				t.Errorf("got %+v, %v", answer, err)
			}
		}
		f.after(0)
		if got := f.query(localCLF(), ne.BindQuery{Address: public("192.0.2.1")}); got.LogicalAccessID != "a" {
			t.Errorf("got %+v", got)
		}

		f.answerWith(wire.UnableToComply)
		_, err := bind("b")
		if refusal, ok := errors.AsType[*wire.Error](err); !ok || refusal.Result != wire.UnableToComply ||
			!errors.Is(err, ErrUnacknowledged) {
			t.Errorf("a refused bind gave %v", err)
		}
		f.answerWith(wire.Success)
		go func() {
			if answer, err := bind("c"); !errors.Is(err, ErrUnacknowledged) {
				t.Errorf("a replaced bind gave %+v, %v", answer, err)
			}
		}()
		f.after(0)
		if answer, err := bind("d"); err != nil || answer.SIPOutboundProxy != "bind 192.0.2.1 d" {
			t.Errorf("got %+v, %v", answer, err)
		}
		must(t, control.Unbind(t.Context(), address, ne.Ports{}))
		f.wantReported(time.Minute, "bind 192.0.2.1 d", "unbind 192.0.2.1")
		if err := control.Unbind(t.Context(), address, ne.Ports{}); !errors.Is(err, ErrNotFound) {
			t.Errorf("a second unbind gave %v", err)
		}
	})
}

func TestABadCallIsRefused(t *testing.T) {
	_, control := startControlled(t, options{}, header)
	for _, bad := range []ne.Binding{
		{LogicalAccessID: "a"},
		{Address: public("192.0.2.1")},
		{Address: public("::/0"), LogicalAccessID: "a"},
		{Address: public("2001:db8::/0"), LogicalAccessID: "a"},
		{Address: public("0.0.0.0"), LogicalAccessID: "a"},
		{Address: public("192.0.2.0/24"), LogicalAccessID: "a"},
		{Address: public("192.0.2.1"), LogicalAccessID: "a", Ports: ne.Ports{First: 9, Last: 1}},
	} {
		if _, err := control.Bind(t.Context(), bad, time.Time{}); err == nil {
			t.Errorf("%+v was bound", bad)
		}
	}
}

func TestACallOutranksALeaseWhichOutranksARow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings, path := following(t, lease(1, "leased", 60))
		f, control := startControlled(t, settings, header+"192.0.2.1,listed,,\n")
		f.wantReported(time.Second, "bind 192.0.2.1 leased")
		share := ne.Ports{First: 1, Last: 9}
		_, err := control.Bind(t.Context(), ne.Binding{Address: public("192.0.2.1"), Ports: share, LogicalAccessID: "called"},
			time.Time{})
		must(t, err)
		appendTo(t, path, lease(1, "moved", 60))
		f.reread(header + "192.0.2.1,relisted,,\n")
		f.wantReported(time.Second, "unbind 192.0.2.1", "bind 192.0.2.1 called 1-9")
		must(t, control.Unbind(t.Context(), public("192.0.2.1"), share))
		f.wantReported(time.Second, "unbind 192.0.2.1 1-9", "bind 192.0.2.1 moved")
		f.wantReported(time.Minute, "bind 192.0.2.1 relisted")
	})
}

func TestMobilityParametersAreReadForTheirLineAlone(t *testing.T) {
	f, control := startControlled(t, options{}, header+"2001:db8::/56,a,,\n")
	parameters := wire.AppendAVP([]byte(nil), wire.OfITU+1, wire.Optional, "a key")
	push := ne.Mobility{Envelope: envelope(), UserName: "alice", Address: public("2001:db8::1"), LogicalAccessID: "a",
		Parameters: parameters}
	f.ask(localCLF(), push.Encode())
	if got, err := control.Mobility(t.Context(), public("2001:db8::2"), "a"); err != nil || got.UserName != "alice" ||
		!bytes.Equal(got.Parameters, parameters) {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := control.Mobility(t.Context(), public("2001:db8::1"), "b"); !errors.Is(err, ErrNotFound) {
		t.Errorf("another line gave %v", err)
	}
}
