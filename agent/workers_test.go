package agent

import (
	"context"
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
