package agent

import (
	"context"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
)

func TestRequestsThatABackendKeepsAreNotReused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var kept []*backend.Request
		client := hostScript(t, &scripted{serve: func(_ context.Context, request *backend.Request) (wire.Frame, error) {
			kept = append(kept, request)
			return success(request), nil
		}})
		const count = 20
		for i := range count {
			client.say(query(i+1, strconv.Itoa(i)))
			synctest.Wait()
		}
		if len(kept) != count {
			t.Fatalf("%d requests were served, want %d", len(kept), count)
		}
		for i, request := range kept {
			if got := string(request.UserName()); got != strconv.Itoa(i) {
				t.Errorf("request %d is now about %q", i, got)
			}
		}
	})
}

// setBorrows changes the backend's one role, as a reload would.
func setBorrows(h *hosted, borrows bool) {
	next := *h.planned.Load()
	next.roles = slices.Clone(next.roles)
	next.roles[0].Borrows = borrows
	h.planned.Store(&next)
}

func TestTheRoleThatServesARequestSaysWhetherItIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var last *backend.Request
		release := make(chan struct{})
		client := hostScript(t, &scripted{ordered: true, serve: func(_ context.Context, request *backend.Request) (wire.Frame, error) {
			<-release
			last = request
			return success(request), nil
		}})
		h := client.endpoint.agent.backends[0]
		setBorrows(h, true)
		client.say(query(1, "alice"))
		client.say(query(2, "alice")) // waits behind the first
		synctest.Wait()
		setBorrows(h, false)
		close(release)
		synctest.Wait()
		if len(last.Frame) == 0 || last.Frame.EndToEnd() != query(2, "alice").EndToEnd() {
			t.Error("a request that waited through a reload was taken back from the backend")
		}
	})
}
