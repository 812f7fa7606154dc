package nacf

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
)

// Sources implements dataset.Sourced.
func (s *server) Sources() []dataset.Source {
	var states []dataset.Source
	for _, each := range s.sources {
		states = append(states, each.states()...)
	}
	return states
}

// isSure reports whether every source of this node can be believed in what it lacks.
func (s *server) isSure() bool {
	for _, each := range s.sources {
		if slices.ContainsFunc(each.states(), func(state dataset.Source) bool { return state.State != dataset.SourceOK }) {
			return false
		}
	}
	return true
}

// news is the state of a source that is called, and so has no fault of its own.
type news struct {
	records *store.Sum
	last    atomic.Pointer[time.Time]
}

func newNews(records *store.Store, of sourceName) *news {
	return &news{records: countBindings(records, func(b *binding) bool { return b.Source == of })}
}

func (n *news) note() { n.last.Store(new(time.Now())) }

func (n *news) states(name string) []dataset.Source {
	state := dataset.Source{Name: name, State: dataset.SourceOK, Records: n.records.Value()}
	if last := n.last.Load(); last != nil {
		state.LastNews = *last
	}
	return []dataset.Source{state}
}

func countBindings(records *store.Store, counts func(*binding) bool) *store.Sum {
	return bindings.Sum(records, func(b *binding) int {
		if counts(b) {
			return 1
		}
		return 0
	})
}

// faultLifetime is how long a node's fault outlasts the node.
const faultLifetime = time.Minute

// fault tells the other nodes that one has a source which is unread or faulty.
type fault struct {
	Node    wire.Identity `cbor:"1,keyasint,omitzero"` // folded
	Expires time.Time     `cbor:"2,keyasint,omitzero"`
}

var faults = store.NewTable("faults", func(k store.Key, f *fault) store.Key { return k.Text(string(f.Node)) })

// shareFault keeps this node's fault in a shared store for as long as it has one.
func (s *server) shareFault(ctx context.Context) error {
	own, isSure := &fault{s.host.Agent.Host.Fold(), time.Now().Add(faultLifetime)}, s.isSure()
	stored := faults.Get(s.binder.records.LastCopy(), store.Key(nil).Text(string(own.Node)))
	isFresh := stored != nil && time.Until(stored.Expires) > faultLifetime/2
	if !s.binder.records.Shared() || isSure && stored == nil || !isSure && isFresh {
		return nil
	}
	return s.binder.records.Write(ctx, func(tx *store.Tx) error {
		if isSure {
			faults.Delete(tx, own)
		} else {
			faults.Put(tx, own)
		}
		return nil
	})
}

func (s *server) hasFaultElsewhere(from store.Reader) bool {
	if !s.binder.records.Shared() {
		return false
	}
	for each := range faults.Scan(from, nil) {
		if !each.Node.Equal(s.host.Agent.Host) && !sweep.HasPassed(each.Expires, time.Now()) {
			return true
		}
	}
	return false
}
