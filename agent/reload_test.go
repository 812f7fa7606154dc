package agent

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

func TestReloadKeepsLinksAndRequestsInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, servers := newNetwork(t, routing.Relay, "")
		client.say(query(1, "alice"))
		if err := client.endpoint.agent.Reload(t.Context(), loadPlan(t, testOptions(routing.Route{To: serverNames[2:]}))); err != nil {
			t.Fatal(err)
		}
		client.say(query(2, "alice"))
		servers[0].answer(only(t, servers[0].takeRequests()), wire.Success)
		servers[2].answer(only(t, servers[2].takeRequests()), wire.Success)
		if answers := client.takeAnswers(); len(answers) != 2 {
			t.Errorf("%d answers, want 2", len(answers))
		}
	})
}

func TestReloadNamesWhatNeedsARestartAndChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, servers := newNetwork(t, routing.Relay, "")
		options := testOptions(routing.Route{To: serverNames[2:]})
		options.Realm = "other.example"
		options.Limits.Links++
		err := client.endpoint.agent.Reload(t.Context(), loadPlan(t, options))
		if err == nil || !strings.Contains(err.Error(), "`realm`") || !strings.Contains(err.Error(), "`limits.links`") {
			t.Errorf("error %v", err)
		}
		client.say(query(1, "alice"))
		servers[0].answer(only(t, servers[0].takeRequests()), wire.Success)
	})
}

// tracked is a scripted backend that tells whether it is open, and may fail to.
type tracked struct {
	scripted
	failure error
	open    atomic.Bool
}

func (b *tracked) Load(backend.Site) backend.Plan { return b }

func (b *tracked) Open(context.Context, backend.Host) (backend.Backend, error) {
	b.open.Store(b.failure == nil)
	return b, b.failure
}

func (b *tracked) Close() error {
	b.open.Store(false)
	return nil
}

// withBackends routes to the first of the backends, which are called own0.net.example and so on, from first.
func withBackends(first int, backends ...*tracked) Options {
	options := testOptions(routing.Route{To: []string{fmt.Sprintf("own%d.net.example", first)}})
	for i, each := range backends {
		identity := wire.Identity(fmt.Sprintf("own%d.net.example", first+i))
		options.Backends = append(options.Backends, BackendOptions{Kind: "scripted", Identity: identity, Options: each})
	}
	return options
}

func TestReloadReplacesABackendOnceItHasAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, fresh := &tracked{}, &tracked{}
		old.serve = func(ctx context.Context, request *backend.Request) (wire.Frame, error) {
			time.Sleep(time.Second)
			return success(request), ctx.Err()
		}
		fresh.serve = func(context.Context, *backend.Request) (wire.Frame, error) {
			return nil, wire.Errorf(wire.UserUnknown, "no such user")
		}
		a := newTestAgent(t, withBackends(0, old))
		client := a.connect("af.ims.example")
		client.say(query(1, "alice"))
		if err := a.Reload(t.Context(), loadPlan(t, withBackends(1, fresh))); err != nil {
			t.Fatal(err)
		}
		if got := only(t, client.takeAnswers()).Result(); got != wire.Success || old.open.Load() {
			t.Errorf("the old backend answered %s, and open is %t", got, old.open.Load())
		}
		client.say(query(2, "alice"))
		synctest.Wait()
		if got := only(t, client.takeAnswers()).Result(); got != wire.UserUnknown {
			t.Errorf("the new backend answered %s", got)
		}
	})
}

func TestABackendThatCannotOpenChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, servers := newNetwork(t, routing.Relay, "")
		good, bad := &tracked{}, &tracked{failure: errors.New("on purpose")}
		err := client.endpoint.agent.Reload(t.Context(), loadPlan(t, withBackends(0, good, bad)))
		if !errors.Is(err, bad.failure) || !strings.Contains(err.Error(), "own1.net.example") || good.open.Load() {
			t.Errorf("error %v, and the other backend's open is %t", err, good.open.Load())
		}
		client.say(query(1, "alice"))
		only(t, servers[0].takeRequests())
	})
}

// The race detector fails this if Backend reads the list of backends without the lock.
func TestABackendIsFoundThroughoutReloads(t *testing.T) {
	options := testOptions()
	options.Backends = []BackendOptions{{Kind: "scripted", Identity: "own.net.example", Options: &scripted{}}}
	a := newTestAgent(t, options)
	var finding sync.WaitGroup
	for range 20 {
		finding.Go(func() {
			if a.Backend("own.net.example") == nil {
				t.Error("the backend is missing")
			}
		})
		if err := a.Reload(t.Context(), loadPlan(t, options)); err != nil {
			t.Error(err)
		}
	}
	finding.Wait()
}
