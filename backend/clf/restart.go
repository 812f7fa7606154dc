package clf

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

// maxLinks is how many of the latest links are remembered for one NACF.
const maxLinks = 8

// node has the Origin-State-Ids by which a NACF's restart shows (RFC 6733 section 8.16). With no host, it is the CLF's own.
type node struct {
	Host  wire.Identity   `cbor:"1,keyasint,omitzero"` // folded
	State backend.StateID `cbor:"2,keyasint,omitzero"`
	Links []link          `cbor:"3,keyasint,omitzero"` // by which its binds came
	// Restarted is the store's sequence number at the NACF's last restart, or the CLF's last restore.
	Restarted uint64 `cbor:"4,keyasint,omitzero"`

	// Lost is a session of this NACF that a restore has dropped, until a bind query has shown it the CLF's new state.
	Lost *session `cbor:"7,keyasint,omitzero"`

	// Only the CLF's has these.
	Store    uint64  `cbor:"8,keyasint,omitzero"` // random, to tell its own backups from another store's
	Began    instant `cbor:"5,keyasint,omitzero"` // when the store began to keep times
	Restored instant `cbor:"6,keyasint,omitzero"`
}

type link struct {
	Name  string          `cbor:"1,keyasint,omitzero"`
	State backend.StateID `cbor:"2,keyasint,omitzero"` // zero until it is known
}

var nodes = store.NewTable("nodes", func(k store.Key, n *node) store.Key { return k.Text(string(n.Host)) })

// nodeOf returns a copy of the host's record, which may be new.
func nodeOf(from store.Reader, host wire.Identity) node {
	folded := fold(string(host))
	if held := nodes.Get(from, make(store.Key, 0, 64).Text(folded)); held != nil {
		return *held
	}
	return node{Host: host.Fold()}
}

// nodeIndex is the table of nodes in a form that every query can afford to read.
type nodeIndex struct {
	own         *node
	byHost      map[wire.Identity]*node
	lastRestart uint64 // of any
}

// watchNodes keeps the index up to date.
func (s *state) watchNodes() {
	// This stands for the CLF's record until the store can be written.
	unstored := &node{State: access.NextState(0), Began: s.opened}
	var indexing sync.Mutex
	index := func(*node) {
		indexing.Lock()
		defer indexing.Unlock()
		s.indexNodes(unstored)
	}
	nodes.Watch(s.records, index)
	index(nil)
}

func (s *state) indexNodes(own *node) {
	index := &nodeIndex{own: own, byHost: map[wire.Identity]*node{}}
	for each := range nodes.Scan(s.records.LastCopy(), nil) {
		if each.Host == "" {
			index.own = each
		} else {
			index.byHost[each.Host] = each
		}
		index.lastRestart = max(index.lastRestart, each.Restarted)
	}
	if before := s.nodes.Swap(index); before != nil && before.lastRestart != index.lastRestart {
		for host := range index.byHost {
			if before.restartOf(host) != index.restartOf(host) {
				s.checks.resume(host)
			}
		}
		s.review.planFor(0)
	}
}

// restartOf is the sequence number below which a NACF's sessions are due.
func (i *nodeIndex) restartOf(host wire.Identity) uint64 {
	if nacf := i.byHost[wire.Identity(fold(string(host)))]; nacf != nil {
		return max(nacf.Restarted, i.own.Restarted)
	}
	return i.own.Restarted
}

// mayHaveLost reports whether the session's NACF has restarted, or the CLF has been restored, since it was confirmed.
func (i *nodeIndex) mayHaveLost(held *session) bool {
	return held.Sequence < i.lastRestart && held.Sequence < i.restartOf(held.NACF.Host)
}

// begin gives a store that is new, or that holds sessions with no times, the CLF's own record.
func begin(tx *store.Tx, now instant) {
	if nodeOf(tx, "").Began != 0 {
		return
	}
	nodes.Put(tx, &node{State: access.NextState(0), Began: now, Store: rand.Uint64()}) //nolint:gosec // not a secret
	// Such sessions do not say by which link they came, so the NACF's own is watched.
	seen := map[wire.Identity]bool{"": true}
	for each := range sessions.Scan(tx, nil) {
		// One of ::/0 would locate every address, and no check or unbind can name it.
		if each.Address.Prefix.Addr().IsUnspecified() {
			sessions.Delete(tx, each)
		}
		if !seen[each.NACF.Host] {
			seen[each.NACF.Host] = true
			noteSender(tx, each.NACF.Host, 0, backend.Link{Name: fold(string(each.NACF.Host))})
		}
	}
}

// renewState gives the CLF a new Origin-State-Id at a start, so that its NACFs report again. Its store may be an old
// copy, and nothing else would show that. A node of a shared store keeps the state that the others have.
func (s *state) renewState(ctx context.Context) error {
	if s.records.Shared() {
		return nil
	}
	return s.records.Write(ctx, func(tx *store.Tx) error {
		if own := nodeOf(tx, ""); own.Began != 0 {
			own.State = access.NextState(own.State)
			nodes.Put(tx, &own)
		}
		return nil
	})
}

// noteSender records the states that a NACF's message shows. Either may be zero.
func noteSender(tx *store.Tx, host wire.Identity, state backend.StateID, via backend.Link) {
	nacf := nodeOf(tx, host)
	var changed, restarted bool
	note := func(known *backend.StateID, shown backend.StateID) {
		if shown != 0 && shown != *known {
			changed, restarted, *known = true, restarted || *known != 0, shown
		}
	}
	note(&nacf.State, state)
	switch i := slices.IndexFunc(nacf.Links, func(l link) bool { return l.Name == via.Name }); {
	case i >= 0:
		nacf.Links = slices.Clone(nacf.Links)
		note(&nacf.Links[i].State, via.State)
	case via.Name != "":
		changed, nacf.Links = true, slices.Concat(nacf.Links[max(0, len(nacf.Links)+1-maxLinks):], []link{link(via)})
	}
	if restarted {
		nacf.Restarted = tx.Sequence()
	}
	if changed {
		nodes.Put(tx, new(nacf))
	}
}

// noteRefusal is noteSender for an answer to a bind query that holds no session.
func (s *state) noteRefusal(ctx context.Context, got bindQueryResult) {
	nacf := s.nodes.Load().byHost[got.from.Fold()]
	if nacf == nil || got.state == 0 || got.state == nacf.State || !s.records.Health().State.IsCurrent() {
		return
	}
	// If this fails, the next answer shows the state again.
	_ = s.records.Write(ctx, func(tx *store.Tx) error {
		noteSender(tx, got.from, got.state, backend.Link{})
		return nil
	})
}

// openedLinks are the links of NACFs whose new state is yet to be stored.
type openedLinks struct {
	mutex  sync.Mutex
	states map[string]backend.StateID
	opened flow.Signal
	count  atomic.Int64 // of states, so that a query need not lock
}

// showsRestart reports whether a link of this NACF has a new state that the store does not have yet, or cannot take.
func (s *state) showsRestart(host wire.Identity) bool {
	if s.links.count.Load() == 0 {
		return false
	}
	s.links.mutex.Lock()
	defer s.links.mutex.Unlock()
	nacf := s.nodes.Load().byHost[host.Fold()]
	return nacf != nil && slices.ContainsFunc(nacf.Links, func(known link) bool {
		shown := s.links.states[known.Name]
		return known.State != 0 && shown != 0 && shown != known.State
	})
}

func (n *node) cameBy(name string) bool {
	return slices.ContainsFunc(n.Links, func(l link) bool { return l.Name == name })
}

// LinkOpened implements backend.LinkWatcher.
func (s *state) LinkOpened(opened backend.Link) {
	for host, nacf := range s.nodes.Load().byHost {
		if !nacf.cameBy(opened.Name) {
			continue
		}
		s.checks.resume(host)
		if !slices.Contains(nacf.Links, link(opened)) {
			s.links.mutex.Lock()
			s.links.states[opened.Name] = opened.State
			s.links.count.Store(int64(len(s.links.states)))
			s.links.mutex.Unlock()
			s.links.opened.Notify()
		}
		s.review.planFor(0)
	}
}

// storeLinks makes the sessions due whose links show a restart.
func (s *state) storeLinks(ctx context.Context) error {
	s.links.mutex.Lock()
	states := maps.Clone(s.links.states)
	s.links.mutex.Unlock()
	err := s.records.Write(ctx, func(tx *store.Tx) error {
		for nacf := range nodes.Scan(tx, nil) {
			for _, via := range nacf.Links {
				noteSender(tx, nacf.Host, 0, backend.Link{Name: via.Name, State: states[via.Name]})
			}
		}
		return nil
	})
	if err == nil {
		s.links.mutex.Lock()
		maps.DeleteFunc(s.links.states, func(name string, state backend.StateID) bool { return states[name] == state })
		s.links.count.Store(int64(len(s.links.states)))
		s.links.mutex.Unlock()
	}
	return err
}

// followLinks runs storeLinks when a link opens, and again until it succeeds. The store logs why it fails.
func (s *state) followLinks(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.links.opened:
		}
		if s.storeLinks(ctx) != nil && flow.Sleep(ctx, time.Second) {
			s.links.opened.Notify()
		}
	}
}
