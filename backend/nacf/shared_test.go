package nacf

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

func TestMain(m *testing.M) {
	defer etcdtest.StopShared()
	m.Run()
}

func onEtcd(t *testing.T, settings options) options {
	t.Helper()
	t.Parallel()
	settings.Store = new(store.Setting)
	must(t, settings.Store.UnmarshalText([]byte(etcdtest.Shared(t).Setting(etcdtest.Prefix()))))
	return settings
}

// startNode runs one of several nodes, until the test ends or closes it.
func startNode(t *testing.T, name wire.Identity, settings options, file string, reachesCLF bool) *fixture {
	t.Helper()
	f := &fixture{t: t, answer: always(wire.Success)}
	opened, err := mustLoad(t, settings, file).Open(t.Context(), backend.Host{
		Agent: wire.Origin{Host: name}, Logger: slog.New(slog.DiscardHandler), Send: f.receive, Reaches: func(wire.Frame) bool {
			return reachesCLF
		},
	})
	must(t, err)
	f.server = opened.(*server)
	t.Cleanup(func() { must(t, opened.Close()) })
	return f
}

// wantLines checks the lines of all bindings, in the order of their addresses.
func (f *fixture) wantLines(want string) {
	f.t.Helper()
	view, err := f.binder.records.Read(f.t.Context())
	must(f.t, err)
	var lines []string
	for each := range bindings.Scan(view, nil) {
		lines = append(lines, each.LogicalAccessID)
	}
	if got := strings.Join(lines, " "); got != want {
		f.t.Errorf("bound %q, want %q", got, want)
	}
}

func TestNodesFollowTheBindingsFileThatChangedLast(t *testing.T) {
	const before, after = header + "192.0.2.1,old,,\n", header + "192.0.2.2,new,,\n"
	settings := onEtcd(t, options{})
	a, b := startNode(t, "a", settings, before, true), startNode(t, "b", settings, before, true)
	reload := func(node *fixture, file string) {
		apply, err := node.Prepare(mustLoad(t, settings, file))
		must(t, err)
		must(t, apply(t.Context()))
	}
	reload(a, after)
	b.wantLines("new")
	reload(b, before)
	must(t, b.Close())
	b = startNode(t, "b", settings, before, true)
	startNode(t, "c", settings, before, true).wantLines("new")
	reload(b, after)
	reload(a, before)
	b.wantLines("old")
}

func TestNodesKeepEachOthersLeases(t *testing.T) {
	settings := onEtcd(t, options{})
	paths := map[wire.Identity]string{"a": filepath.Join(t.TempDir(), "a.csv"), "b": filepath.Join(t.TempDir(), "b.csv")}
	start := func(name wire.Identity, rows string) *fixture {
		must(t, os.WriteFile(paths[name], []byte(leaseHeader+rows), 0o600))
		own := settings
		own.Kea = []string{paths[name]}
		return startNode(t, name, own, header, true)
	}
	see := func(node *fixture, rows string) {
		appendTo(t, paths[node.host.Agent.Host], rows)
		leases := node.sources[2].(*keaSource)
		leases.mutex.Lock()
		defer leases.mutex.Unlock()
		must(t, leases.catchUp(t.Context()))
	}
	renewed := time.Now().Unix()
	a := start("a", leaseAt(renewed, 1, "only-a", 600)+leaseAt(renewed, 3, "moved", 600))
	b := start("b", leaseAt(renewed, 2, "only-b", 600)+leaseAt(renewed-60, 3, "before", 600))
	a.wantLines("only-a only-b moved")

	// A file that lags ends the earlier lease alone. One that has caught up ends the later.
	see(b, leaseAt(renewed-60, 3, "before", 0))
	a.wantLines("only-a only-b moved")
	see(b, leaseAt(renewed, 3, "moved", 0))
	a.wantLines("only-a only-b")

	// The file that still has it does not bring it back.
	a.apply(a.binder.plan.Load())
	a.wantLines("only-a only-b")

	must(t, a.Close())
	start("a", "").wantLines("only-b")
}

func TestACallGetsTheAnswerThatAnotherNodeWasGiven(t *testing.T) {
	settings := onEtcd(t, reporting())
	sender, started := startNode(t, "sender", settings, header, true), make(chan *Control)
	settings.program = func(_ context.Context, control *Control) { started <- control }
	caller := startNode(t, "caller", settings, header, false)
	control, bound := <-started, ne.Binding{Address: public("192.0.2.1"), LogicalAccessID: "a"}
	if answer, err := control.Bind(t.Context(), bound, time.Time{}); err != nil || answer.SIPOutboundProxy != "bind 192.0.2.1 a" {
		t.Errorf("got %+v, %v", answer, err)
	}
	sender.answerWith(wire.OperationNotAllowed)
	var refusal *wire.Error
	if _, err := control.Bind(t.Context(), bound, time.Time{}); !errors.Is(err, ErrUnacknowledged) ||
		!errors.As(err, &refusal) || refusal.Result != wire.OperationNotAllowed {
		t.Errorf("a refusal gave %v", err)
	}
	must(t, caller.Close())
	if slices.Contains(caller.reported, "bind 192.0.2.1 a") {
		t.Error("the node with no way to the CLF sent a report")
	}
}

func TestNodesShareTheirStateAndTheFaultsOfTheirSources(t *testing.T) {
	settings := onEtcd(t, options{})
	sound := startNode(t, "a", settings, header, true)
	first := sound.state()
	settings.Kea = []string{filepath.Join(t.TempDir(), "leases.csv")}
	write(t, settings.Kea[0], "")
	unread := startNode(t, "b", settings, header, true)
	if got := sound.state(); got <= first || got != unread.state() {
		t.Errorf("the state was %d, and is now %d and %d", first, got, unread.state())
	}
	sound.wantAnswer("192.0.2.1", wire.UserDataNotAvailable)
	write(t, settings.Kea[0], leaseHeader)
	unread.apply(mustLoad(t, settings, header))
	must(t, unread.shareFault(t.Context()))
	sound.wantAnswer("192.0.2.1", wire.UserUnknown)
}
