package clf

import (
	"sync"
	"testing"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

func recovering(o *options) { o.Recover = &recoverOptions{Realm: "access.example"} }

func reporting(binding ne.Binding) func(*wire.Request) wire.Frame {
	return ne.BindQueryAnswer{Status: codec.Status{Result: wire.Success, Origin: originOf(nacfHost)}, Binding: binding}.Encode
}

// holdAnswers has the NACF report line a, once release is called.
func (f *fixture) holdAnswers() (release func()) {
	gate := make(chan struct{})
	f.replyWith(func(request *wire.Request) wire.Frame {
		<-gate
		return reporting(ne.Binding{LogicalAccessID: "a"})(request)
	})
	return func() { close(gate) }
}

func TestMissesShareOneBindQueryAndItsResultIsKept(t *testing.T) {
	run(t, recovering, func(f *fixture) {
		release := f.holdAnswers()
		var askers sync.WaitGroup
		for range 5 {
			askers.Go(func() { f.wantLine(about(home), "a") })
		}
		sent := f.taken()
		release()
		askers.Wait()
		f.wantLine(e2.UDR{UserName: alice}, "a")
		f.wantLine(about(home), "a")
		if sent = append(sent, f.taken()...); len(sent) != 1 {
			f.Fatalf("sent %d bind queries", len(sent))
		}
		if query, err := ne.ParseBindQuery(codec.Standard(), sent[0]); err != nil || query.Address != public(home) ||
			query.DestinationHost != "dra.example" {
			f.Errorf("sent %+v, %v", query, err)
		}
	})
}

func TestALateResultNeverUndoesANewerIndication(t *testing.T) {
	run(t, recovering, func(f *fixture) {
		release := f.holdAnswers()
		var askers sync.WaitGroup
		askers.Go(func() { f.wantLine(about(home), "b") })
		askers.Go(func() { f.query(about("192.0.2.2"), wire.UserUnknown) })
		f.taken()
		f.bind(home, "b")
		f.unbind("192.0.2.2", wire.UserUnknown)
		release()
		askers.Wait()
		f.query(e2.UDR{UserName: alice}, wire.UserUnknown)
	})
}

func TestOnlyUnknownMeansUnknown(t *testing.T) {
	run(t, recovering, func(f *fixture) {
		f.replyWith(answering(wire.UserUnknown))
		f.query(about(home), wire.UserUnknown)
		for _, reply := range []func(*wire.Request) wire.Frame{
			answering(wire.UnableToDeliver),
			answering(wire.AVPUnsupported),
			answering(wire.Success),
			reporting(ne.Binding{Address: public("192.0.2.9"), LogicalAccessID: "a"}),
			reporting(ne.Binding{Address: e2.Address{Prefix: public(home).Prefix, Realm: "vpn"}, LogicalAccessID: "a"}),
		} {
			f.replyWith(reply)
			f.query(about(home), wire.UserDataNotAvailable)
		}
	})
}

func TestPrefixesAndSharesAreRecoveredWhole(t *testing.T) {
	run(t, recovering, func(f *fixture) {
		f.replyWith(reporting(ne.Binding{Address: public("2001:db8::/56"), LogicalAccessID: "a"}))
		f.register(follow("2001:db8::1", e2.UserLogon, e2.UserLogoff), wire.Success)
		f.wantLine(about("2001:db8:0:ff::1"), "a")
		f.set("sessions").Want(nil, "address", "2001:db8::/56")
		f.replyWith(reporting(ne.Binding{Ports: ne.Ports{First: 10, Last: 19}, LogicalAccessID: "b"}))
		f.query(about(home), wire.UnableToComply)
		f.wantLine(e2.UDR{Address: public(home), Port: new(uint16(10))}, "b")
		f.query(e2.UDR{Address: public(home), Port: new(uint16(20))}, wire.UserDataNotAvailable)
	})
}

func TestARecoveredAnswerNeverRemovesASession(t *testing.T) {
	run(t, recovering, func(f *fixture) {
		f.bindShare(home, ne.Ports{First: 1000, Last: 1999}, "a")
		f.replyWith(reporting(ne.Binding{LogicalAccessID: "b"}))
		f.query(e2.UDR{Address: public(home), Port: new(uint16(5000))}, wire.UserDataNotAvailable)
		f.wantLine(e2.UDR{Address: public(home), Port: new(uint16(1000))}, "a")
	})
}
