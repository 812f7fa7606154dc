package agent

import (
	"context"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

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

func TestARequestWithBothFamiliesIsOrderedByBoth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var order []wire.EndToEnd
		client := hostScript(t, &scripted{ordered: true, serve: func(_ context.Context, request *backend.Request) (wire.Frame, error) {
			time.Sleep(time.Second - time.Duration(request.Frame.EndToEnd())*100*time.Millisecond)
			return success(request), nil
		}})
		withIPv4 := func(frame wire.Frame) wire.Frame {
			return wire.AppendAVP(frame, wire.FramedIPAddress, wire.Mandatory, []byte{192, 0, 2, 1}).Seal()
		}
		client.say(withPrefix(query(1, "ann"), "2001:db8::/64"))
		client.say(withIPv4(withPrefix(query(2, "ann"), "2001:db8::/64")))
		client.say(withIPv4(query(3, "ann")))
		client.say(withPrefix(query(4, "ann"), "2001:db8::/64"))
		pass(4 * time.Second)
		for _, answer := range client.takeAnswers() {
			order = append(order, answer.EndToEnd())
		}
		if want := []wire.EndToEnd{1, 2, 4, 3}; !slices.Equal(order, want) {
			t.Errorf("order %v, want %v", order, want)
		}
	})
}
