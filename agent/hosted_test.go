package agent

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/wire"
)

// scripted is its own options, plan and backend.
type scripted struct {
	ordered bool
	serve   func(context.Context, *backend.Request) (wire.Frame, error)
	host    backend.Host
}

func (s *scripted) Load(backend.Site) backend.Plan { return s }
func (s *scripted) Close() error                   { return nil }

func (s *scripted) Roles() []backend.Role {
	return []backend.Role{{Application: wire.AppE2, Command: wire.UserData, Ordered: s.ordered}}
}

func (s *scripted) Open(_ context.Context, host backend.Host) (backend.Backend, error) {
	s.host = host
	return s, nil
}

func (s *scripted) Serve(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	return s.serve(ctx, request)
}

func hostScript(t *testing.T, script *scripted) *fakePeer {
	t.Helper()
	options := testOptions()
	options.Backends = []BackendOptions{{Kind: "scripted", Identity: "own.net.example", Options: script}}
	return newTestAgent(t, options).connect("af.ims.example")
}

func success(request *backend.Request) wire.Frame {
	return answerTo(request.Frame, wire.Origin{Host: "own.net.example", Realm: "net.example"}, wire.Success)
}

func TestBackendFaultsCostOneRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := hostScript(t, &scripted{serve: func(_ context.Context, request *backend.Request) (wire.Frame, error) {
			switch string(request.UserName()) {
			case "panic":
				panic("on purpose")
			case "error":
				return nil, errors.New("on purpose")
			case "nothing":
				return nil, nil
			case "unknown":
				return nil, wire.Errorf(wire.UserUnknown, "no such user")
			}
			return success(request), nil
		}})
		for _, test := range []struct {
			user string
			want wire.Result
		}{
			{"panic", wire.UnableToComply}, {"error", wire.UnableToComply}, {"nothing", wire.UnableToComply},
			{"unknown", wire.UserUnknown}, {"alice", wire.Success},
		} {
			client.say(query(1, test.user))
			synctest.Wait()
			if got := only(t, client.takeAnswers()).Result(); got != test.want {
				t.Errorf("%s: got %v, want %v", test.user, got, test.want)
			}
		}
	})
}

func TestOrderedRequestsWaitOnlyForTheirOwnUser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := hostScript(t, &scripted{ordered: true, serve: func(_ context.Context, request *backend.Request) (wire.Frame, error) {
			if request.Frame.EndToEnd() == 1 {
				time.Sleep(time.Second)
			}
			return success(request), nil
		}})
		for id, user := range []string{1: "alice", "ALICE", "alice", "bob"} {
			if id > 0 {
				client.say(query(id, user))
			}
		}
		pass(2 * time.Second)
		var order []wire.EndToEnd
		for _, answer := range client.takeAnswers() {
			order = append(order, answer.EndToEnd())
		}
		if want := []wire.EndToEnd{4, 1, 2, 3}; !slices.Equal(order, want) {
			t.Errorf("order %v, want %v", order, want)
		}
	})
}

func TestStuckBackendIsBusyAtItsBound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := hostScript(t, &scripted{ordered: true, serve: func(ctx context.Context, _ *backend.Request) (wire.Frame, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}})
		for id := range defaultLimits().BackendRequests + 1 {
			client.say(query(id, "alice"))
		}
		if got := only(t, client.takeAnswers()).Result(); got != wire.TooBusy {
			t.Errorf("result %v", got)
		}
	})
}

func TestBackendsOwnRequestIsRoutedAndAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		script := &scripted{}
		server := hostScript(t, script).endpoint.agent.connect("a.net.example")
		go func() {
			synctest.Wait()
			server.answer(server.takeRequests()[0], wire.Success)
		}()
		answer, err := script.host.Send(t.Context(), query(0, "alice"))
		if err != nil || answer.Result() != wire.Success || answer.EndToEnd() == 0 {
			t.Errorf("answer %x, error %v", answer, err)
		}
	})
}

func TestClaimedOriginsAreBelievedOnlyWhereAllowed(t *testing.T) {
	for name, test := range map[string]struct {
		link  wire.Identity
		entry peers.Entry
		realm string
		want  backend.Sender
	}{
		"its own name": {
			"AF.ims.example", peers.Entry{}, "ims.example", backend.Sender{Host: "AF.ims.example", Realm: "ims.example"},
		},
		"another's name": {"edge.example", peers.Entry{Realm: "ims.example"}, "ims.example", backend.Sender{}},
		"among its origins": {
			"edge.example", peers.Entry{Origins: []wire.Pattern{"*.ims.example"}}, "ims.example",
			backend.Sender{Host: "af.ims.example", Realm: "ims.example"},
		},
		"another's realm": {"af.ims.example", peers.Entry{}, "lcs.example", backend.Sender{Host: "af.ims.example"}},
		"the entry's realm": {
			"af.ims.example", peers.Entry{Realm: "lcs.example"}, "lcs.example",
			backend.Sender{Host: "af.ims.example", Realm: "lcs.example"},
		},
		"a suffix, not under": {"af.ims.example", peers.Entry{}, "s.example", backend.Sender{Host: "af.ims.example"}},
	} {
		frame := wire.Begin(nil, wire.Header{Flags: wire.FlagRequest})
		frame = wire.AppendAVP(frame, wire.OriginHost, wire.Mandatory, "af.ims.example")
		var request wire.Request
		if err := request.Scan(wire.AppendAVP(frame, wire.OriginRealm, wire.Mandatory, test.realm).Seal()); err != nil {
			t.Fatal(err)
		}
		// The realm that the peer announced proves nothing.
		source := &endpoint{origin: wire.Origin{Host: test.link, Realm: wire.Realm(test.realm)}, entry: &test.entry}
		if got := source.trustedSender(&request); got != test.want {
			t.Errorf("%s: got %+v, want %+v", name, got, test.want)
		}
	}
}

func TestAnAnswerThatNoBackendAwaitsIsCountedAndDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := hostScript(t, &scripted{}).endpoint.agent
		a.backends[0].QueueAnswer(answerTo(query(7, "alice"), a.origin, wire.Success))
		if got := a.strayAnswers.Load(); got != 1 {
			t.Errorf("%d stray answers, want 1", got)
		}
	})
}
