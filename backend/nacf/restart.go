package nacf

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

const (
	// maxStates is how many of a CLF's states are remembered, so that a late answer does not look like a restart.
	maxStates = 8
	// maxLinks bounds the links whose states are remembered. One that is forgotten costs one report.
	maxLinks = 4096
	// resendInterval spaces what restarts make the NACF send.
	resendInterval = time.Second
	// probeInterval is how long a CLF behind another agent may go without showing its state.
	probeInterval = time.Minute
)

// ownState is the NACF's Origin-State-Id (RFC 6733 section 8.16). All nodes of a store share it.
type ownState struct {
	State backend.StateID `cbor:"1,keyasint,omitzero"`
}

// clfState has the Origin-State-Ids of a CLF that takes the reports.
type clfState struct {
	Host wire.Identity `cbor:"1,keyasint,omitzero"` // folded
	// States has the latest last. Zero stands for a bind that was acknowledged with none.
	States []backend.StateID `cbor:"2,keyasint,omitzero"`
	// Restarted is a sequence number, from a restart until every binding has been queued again.
	Restarted uint64 `cbor:"3,keyasint,omitzero"`
}

var (
	ownStates = store.NewTable("state", func(k store.Key, _ *ownState) store.Key { return k.Text("") })
	clfStates = store.NewTable("clfs", func(k store.Key, c *clfState) store.Key { return k.Text(string(c.Host)) })
)

func stateIn(from store.Reader) backend.StateID {
	if own := ownStates.Get(from, make(store.Key, 0, 8).Text("")); own != nil {
		return own.State
	}
	return 0
}

// beginLife gives the NACF a new state, so that its CLFs check their sessions. Every binding must then be reported.
func beginLife(tx *store.Tx, earlier backend.StateID) {
	ownStates.Put(tx, &ownState{access.NextState(max(earlier, stateIn(tx)))})
	forgetCLFs(tx)
}

func forgetCLFs(tx *store.Tx) {
	for each := range clfStates.Scan(tx, nil) {
		clfStates.Delete(tx, each)
	}
}

func clfStateOf(from store.Reader, host wire.Identity) *clfState {
	return clfStates.Get(from, store.Key(nil).Text(string(host.Fold())))
}

func (c *clfState) hasShown(state backend.StateID) bool {
	return c != nil && slices.Contains(c.States, state)
}

// noteCLF records the state that a CLF shows. Any new one but its first means that it may have lost sessions.
func noteCLF(tx *store.Tx, host wire.Identity, state backend.StateID) {
	known := clfStateOf(tx, host)
	if known.hasShown(state) {
		return
	}
	next := &clfState{Host: host.Fold(), States: []backend.StateID{state}}
	if known != nil {
		next.States = slices.Concat(known.States[max(0, len(known.States)+1-maxStates):], next.States)
		next.Restarted = tx.Sequence()
	}
	clfStates.Put(tx, next)
}

// noteAsker is noteCLF for a bind query, which may come from a CLF that gets no reports.
func (b binder) noteAsker(ctx context.Context, view store.Reader, request *backend.Request) {
	to, host, state := b.plan.Load().clf, request.Sender.Host, access.StateOf(request.Frame)
	if to == nil || state == 0 || host == "" {
		return
	}
	known := clfStateOf(view, host)
	if known.hasShown(state) || known == nil && !host.Equal(to.Host) || !b.records.Health().State.IsCurrent() {
		return
	}
	// The store logs a failure, and the CLF's next message shows the state again.
	_ = b.records.Write(ctx, func(tx *store.Tx) error {
		noteCLF(tx, host, state)
		return nil
	})
}

// reportToRestarted reports every binding again if a CLF has restarted.
func (s *server) reportToRestarted(ctx context.Context) error {
	for seen := range clfStates.Scan(s.binder.records.LastCopy(), nil) {
		if seen.Restarted == 0 {
			continue
		}
		s.host.Logger.Info("a CLF has restarted or been restored, so every binding is reported again",
			slog.String("clf", string(seen.Host)))
		if err := s.binder.reportAll(ctx); err != nil {
			return err
		}
		err := s.binder.records.Write(ctx, func(tx *store.Tx) error {
			if held := clfStateOf(tx, seen.Host); held != nil && held.Restarted == seen.Restarted {
				clfStates.Put(tx, &clfState{Host: held.Host, States: held.States})
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// followCLFs runs reportToRestarted, on one node, whenever a CLF shows a new state.
func (s *server) followCLFs(ctx context.Context) {
	restarted := flow.NewSignal()
	clfStates.Watch(s.binder.records, func(put *clfState) {
		if put.Restarted != 0 {
			restarted.Notify()
		}
	})
	cluster.Keep(ctx, s.binder.records, "restarts", func(held context.Context) {
		if s.reportToRestarted(held) != nil {
			restarted.Notify()
		}
		onSignal(held, restarted, s.reportToRestarted)
	})
}

// onSignal runs work after each signal, and again until it succeeds. The store logs why it fails.
func onSignal(ctx context.Context, signal flow.Signal, work func(context.Context) error) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-signal:
		}
		if work(ctx) != nil {
			signal.Notify()
		}
		flow.Sleep(ctx, resendInterval)
	}
}

// links has the state with which each link last opened.
type links struct {
	mutex   sync.Mutex
	states  map[string]backend.StateID
	changed flow.Signal
}

// LinkOpened implements backend.LinkWatcher.
func (s *server) LinkOpened(opened backend.Link) {
	s.links.mutex.Lock()
	defer s.links.mutex.Unlock()
	if opened.State != 0 && opened.State == s.links.states[opened.Name] {
		return
	}
	if len(s.links.states) == maxLinks {
		clear(s.links.states)
	}
	s.links.states[opened.Name] = opened.State
	if s.binder.plan.Load().clf != nil && showsState(s.binder.records.LastCopy()) {
		s.links.changed.Notify()
	}
}

func showsState(from store.Reader) bool {
	for each := range clfStates.Scan(from, nil) {
		if slices.Max(each.States) != 0 {
			return true
		}
	}
	return false
}

// probeIfQuiet asks for the state of a CLF that has not shown it lately, unless its own link would show a restart.
func (s *server) probeIfQuiet(ctx context.Context) {
	for wait := probeInterval; flow.Sleep(ctx, wait); {
		wait = min(time.Until(time.Unix(0, s.reporter.stateShown.Load()).Add(probeInterval)), probeInterval)
		if wait > 0 {
			continue
		}
		wait = probeInterval
		if to := s.binder.plan.Load().clf; to != nil && !s.links.leadTo(to.Host) && showsState(s.binder.records.LastCopy()) {
			s.links.changed.Notify()
		}
	}
}

// leadTo reports whether the host is a peer, or a backend in this process.
func (l *links) leadTo(host wire.Identity) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for name := range l.states {
		if identity, _, _ := strings.Cut(name, "@"); host.Equal(wire.Identity(identity)) {
			return true
		}
	}
	return false
}

// probe repeats one report, whose answer shows the CLF's state. A CLF that restarts empty says nothing by itself.
func (b binder) probe(ctx context.Context) error {
	return b.records.Write(ctx, func(tx *store.Tx) error {
		var chosen *binding
		passed := 0
		for chosen = range bindings.Scan(tx, nil) {
			// A report that is still waiting may be one that the CLF refuses.
			isIdle := reports.Get(tx, shareKey(nil, chosen.Binding)) == nil && !sweep.HasPassed(chosen.Expires, time.Now())
			if isIdle || passed == sweep.MaxBatch {
				break
			}
			passed++
		}
		if chosen != nil {
			b.report(tx, bindReport(chosen))
		}
		return nil
	})
}
