package agent

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
)

// watching is a scripted backend that keeps the links that it is told of, and those of its requests.
type watching struct {
	scripted
	opened, served []backend.Link
}

func (w *watching) Load(backend.Site) backend.Plan { return w }
func (w *watching) LinkOpened(link backend.Link)   { w.opened = append(w.opened, link) }

func (w *watching) Open(_ context.Context, host backend.Host) (backend.Backend, error) {
	w.host = host
	return w, nil
}

func (w *watching) Serve(_ context.Context, request *backend.Request) (wire.Frame, error) {
	w.served = append(w.served, request.Link)
	return success(request), nil
}

func TestBackendsLearnOfEachLinkAndItsState(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		own, other := &watching{}, &watching{}
		alone, both := testOptions(), testOptions()
		both.Backends = []BackendOptions{
			{Kind: "watching", Identity: "own.net.example", Options: own}, {Kind: "watching", Identity: "Other.example", Options: other},
		}
		alone.Backends = both.Backends[:1]
		a := newTestAgent(t, both)
		peer := a.connect("AF.ims.example")
		a.restarted(&peer.endpoint, 7)
		peer.say(queryFor("own.net.example"))
		synctest.Wait()
		other.opened = nil
		for _, options := range []Options{alone, both} {
			if err := a.Reload(t.Context(), loadPlan(t, options)); err != nil {
				t.Fatal(err)
			}
		}
		if _, err := other.host.Send(t.Context(), queryFor("own.net.example")); err != nil {
			t.Fatal(err)
		}

		if len(own.opened) != 4 {
			t.Fatalf("it was told of %v", own.opened)
		}
		first, second, restarted := own.opened[0], own.opened[3], backend.Link{Name: "af.ims.example", State: 7}
		if first.Name != "other.example@dra.example" || second.Name != first.Name || first.State == 0 || second.State == first.State ||
			!slices.Equal(own.opened[1:3], []backend.Link{{Name: "af.ims.example"}, restarted}) {
			t.Errorf("it was told of %v", own.opened)
		}
		if want := []backend.Link{restarted, second}; !slices.Equal(own.served, want) {
			t.Errorf("its requests came by %v, want %v", own.served, want)
		}
		if len(other.opened) != 2 || !slices.Contains(other.opened, restarted) {
			t.Errorf("the added backend was told of %v", other.opened)
		}
	})
}
