package clf

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

// pendingQuery is a bind query under way. It is a record so that a bind or unbind, whichever node takes it,
// can mark the answer as stale in the same write.
type pendingQuery struct {
	Subject    subject   `cbor:"1,keyasint,omitzero"`
	Sequence   uint64    `cbor:"2,keyasint,omitzero"`
	Started    time.Time `cbor:"3,keyasint,omitzero"`
	Superseded []ports   `cbor:"4,keyasint,omitzero"` // bound or unbound since the query was sent
	Narrowest  int       `cbor:"5,keyasint,omitzero"` // the longest prefix among those
}

func (i *pendingQuery) key(k store.Key) store.Key { return i.Subject.key(k).Uint64(i.Sequence) }

var pendingQueries = store.NewTable("inquiries", func(k store.Key, i *pendingQuery) store.Key { return i.key(k) })

func supersedeQueries(tx *store.Tx, at address, held ports) {
	supersedeUnheard(tx, at)
	for each := range pendingQueries.Scan(tx, addressStart(nil, at, at.Prefix.Bits())) {
		if at.contains(each.Subject.Address) {
			next := *each
			next.Narrowest = max(next.Narrowest, at.Prefix.Bits())
			if !slices.Contains(each.Superseded, held) {
				next.Superseded = append(slices.Clip(each.Superseded), held)
			}
			pendingQueries.Put(tx, &next)
		}
	}
}

// recovery is what the NACFs said of an address.
type recovery struct {
	found  *session // nil if they said nothing that can be used
	stored bool
}

// recoverSession asks the NACFs about an address that has no session to answer with. Concurrent misses share one query.
func (s *server) recoverSession(ctx context.Context, about subject) (*session, store.Reader, error) {
	if s.Recover == nil {
		return nil, nil, noSession()
	}
	shared, failure, _ := s.recoveries.Do(string(about.key(nil)), func() (any, error) { return s.queryAndStore(ctx, about) })
	got, _ := shared.(recovery)

	// The store is read again, since it may hold something newer than the NACF's answer.
	view, err := s.records.Read(ctx)
	if err != nil {
		return nil, nil, err
	}
	held, now := sessionsAround(view, about.Address, about.Ports), currentInstant()
	isStrong := func(each *session) bool { return !s.isWeak(each, now) }
	switch {
	case got.found != nil && !got.stored:
		held = []*session{got.found}
	case slices.ContainsFunc(held, isStrong) && (failure == nil || !s.isDue(held[0], now)):
	case failure != nil:
		return nil, nil, failure
	case len(held) == 0:
		return nil, nil, noSession()
	case !held[0].hasKeyOf(got.found):
		return nil, nil, notAvailable("the address changed while the NACFs were asked")
	}
	if _, err := about.unshared(held); err != nil {
		return nil, nil, err
	}
	return s.unlessExpired(held[0], view)
}

// recoverBy is recoverSession for a query that waits no longer than this. An answer that comes later is still stored.
func (s *server) recoverBy(deadline time.Time, about subject) (*session, store.Reader) {
	var found *session
	var view store.Reader
	done := make(chan struct{})
	s.workers.Go(func() {
		defer close(done)
		found, view, _ = s.recoverSession(s.lifetime, about)
	})
	select {
	case <-done:
		return found, view
	case <-time.After(time.Until(deadline)):
		return nil, nil
	}
}

// queryAndStore sends a bind information query and stores its result (Q.3231 clause 8.2.3.2). Queries must go
// on when the store cannot be written: then the result is used, but not kept.
func (s *server) queryAndStore(ctx context.Context, about subject) (recovery, error) {
	// Without etcd nothing can be stored, and the NACFs' answer is newer than this node's copy.
	var opened *pendingQuery
	unopened := store.ErrUnavailable
	if s.records.Health().State.IsCurrent() {
		unopened = s.write(ctx, func(s *server, tx *store.Tx) error {
			opened = nil
			now := currentInstant()
			if !slices.ContainsFunc(sessionsAround(tx, about.Address, about.Ports), func(held *session) bool {
				return !s.isWeak(held, now)
			}) {
				opened = &pendingQuery{Subject: about, Sequence: tx.Sequence(), Started: time.Now()}
				pendingQueries.Put(tx, opened)
			}
			return nil
		})
	}
	if errors.Is(unopened, store.ErrUnavailable) {
		got := s.askNACFs(ctx, about, 0)
		return recovery{found: got.found}, got.err()
	}
	if opened == nil {
		return recovery{}, unopened
	}

	got := s.askNACFs(ctx, about, opened.Sequence)

	outcome := error(notAvailable("the store cannot be read"))
	var usable bool
	unstored := s.write(ctx, func(s *server, tx *store.Tx) error {
		current := pendingQueries.Get(tx, opened.key(nil))
		if unopened != nil {
			// The query was not recorded, so the answer is not kept. If this write fails too, no bind can have come.
			current = opened
			pendingQueries.Put(tx, opened)
		}
		pendingQueries.Delete(tx, opened)
		usable, outcome = s.weigh(tx, current, got)
		if unopened == nil && current != nil && (usable || got.result.Is(wire.UserUnknown)) {
			s.storeRecovered(tx, current, got)
		}
		return nil
	})
	switch {
	case !usable:
		return recovery{}, outcome
	case unopened != nil && unstored == nil:
		return recovery{}, notAvailable("the address may have changed while the NACFs were asked")
	default:
		return recovery{got.found, unstored == nil}, nil
	}
}

// weigh tells whether a bind query's answer can be used. If not, and there is no error, a newer bind or unbind stands.
func (s *server) weigh(from store.Reader, asked *pendingQuery, got bindQueryResult) (usable bool, err error) {
	if got.found == nil {
		return false, got.fault
	}
	// News of a wider prefix says nothing of a narrower one.
	isConcerned := asked != nil && got.found.Address.Prefix.Bits() <= asked.Narrowest
	now := currentInstant()
	switch {
	case isConcerned && slices.ContainsFunc(asked.Superseded, asked.Subject.Ports.within):
		return false, nil
	case asked == nil || isConcerned && slices.ContainsFunc(asked.Superseded, got.found.Ports.overlaps):
		return false, notAvailable("the address changed while the NACFs were asked")
	case slices.ContainsFunc(sessionsAt(from, got.found.Address, got.found.Ports), func(held *session) bool {
		return !s.isWeak(held, now) && !held.hasKeyOf(got.found)
	}):
		return false, notAvailable("the answer to the bind query claims ports that are already bound")
	default:
		return true, nil
	}
}

// storeRecovered keeps a copy of what the NACFs said, and ends the earlier copies that this shows to be wrong.
func (s *server) storeRecovered(tx *store.Tx, asked *pendingQuery, got bindQueryResult) {
	about, found := asked.Subject, got.found
	isWrong := func(held *session) bool {
		return held.isCopy() && about.Ports.within(held.Ports) &&
			(found == nil || held.Address.Prefix.Bits() > found.Address.Prefix.Bits())
	}
	for {
		around := sessionsAround(tx, about.Address, about.Ports)
		if len(around) != 1 || !isWrong(around[0]) {
			break
		}
		s.end(tx, around[0])
	}
	if found == nil {
		return
	}
	noteSender(tx, found.NACF.Host, got.state, backend.Link{})
	next, now := *found, currentInstant()
	next.Asked, next.Sequence = &about.Address.Prefix, tx.Sequence()
	for _, held := range sessionsAt(tx, found.Address, found.Ports) {
		if !s.isWeak(held, now) {
			return
		}
		if !held.isCopy() && held.hasKeyOf(found) && held.NACF.Host.Equal(found.NACF.Host) {
			next.Asked = nil // its NACF has renewed what it once reported
		}
	}
	s.put(tx, &next)
}

func (s *server) askNACFs(ctx context.Context, about subject, sequence uint64) bindQueryResult {
	// The query must name a host. The agent's own name leaves the choice to its routes.
	to := wire.Origin{Host: cmp.Or(s.Recover.Host, s.host.Agent.Host), Realm: cmp.Or(s.Recover.Realm, s.origin.Realm)}
	hosts := s.NACFs
	if s.Recover.Host != "" {
		hosts = append(slices.Clip(hosts), wire.Pattern(s.Recover.Host))
	}
	return s.ask(ctx, s.bindQuery(to, s.Recover.Interface, about, sequence), about, hosts)
}
