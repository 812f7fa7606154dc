package clf

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

// pendingQuery is a bind query under way. It is a record so that a bind or unbind, whichever node takes it,
// can mark the answer as stale in the same write.
type pendingQuery struct {
	Subject    subject   `cbor:"1,keyasint,omitzero"`
	Sequence   uint64    `cbor:"2,keyasint,omitzero"`
	Started    time.Time `cbor:"3,keyasint,omitzero"`
	Superseded []ports   `cbor:"4,keyasint,omitzero"` // bound or unbound since the query was sent
}

func (i *pendingQuery) key(k store.Key) store.Key { return i.Subject.key(k).Uint64(i.Sequence) }

var pendingQueries = store.NewTable("inquiries", func(k store.Key, i *pendingQuery) store.Key { return i.key(k) })

func supersedeQueries(tx *store.Tx, at address, held ports) {
	for each := range pendingQueries.Scan(tx, addressStart(nil, at, at.Prefix.Bits())) {
		if at.contains(each.Subject.Address) && !slices.Contains(each.Superseded, held) {
			next := *each
			next.Superseded = append(slices.Clip(each.Superseded), held)
			pendingQueries.Put(tx, &next)
		}
	}
}

// recoverSession asks the NACFs about an address that has no record. Concurrent misses share one query.
func (s *server) recoverSession(ctx context.Context, about subject) (*session, store.Reader, error) {
	shared, failure, _ := s.recoveries.Do(string(about.key(nil)), func() (any, error) { return s.queryAndStore(ctx, about) })

	// The store is read again, since it may hold something newer than the NACF's answer.
	view, err := s.records.Read(ctx)
	if err != nil {
		return nil, nil, err
	}
	if found, err := about.session(view); found != nil || err != nil {
		return found, view, err
	}
	if failure != nil {
		return nil, nil, failure
	}
	if unstored, _ := shared.(*session); unstored != nil {
		if _, err := about.unshared([]*session{unstored}); err != nil {
			return nil, nil, err
		}
		return unstored, view, nil
	}
	return nil, nil, noSession()
}

// queryAndStore sends a bind information query and stores its result (Q.3231 clause 8.2.3.2). Queries must go
// on when the store cannot be written: then it returns the result instead.
func (s *server) queryAndStore(ctx context.Context, about subject) (*session, error) {
	// Without etcd nothing can be stored, and the NACFs' answer is newer than this node's copy.
	if s.records.Health().State != store.OK {
		return s.askNACFs(ctx, about, 0)
	}
	var opened *pendingQuery
	unopened := s.records.Write(ctx, func(tx *store.Tx) error {
		opened = nil
		if found, err := about.session(tx); found == nil && err == nil {
			opened = &pendingQuery{Subject: about, Sequence: tx.Sequence(), Started: time.Now()}
			pendingQueries.Put(tx, opened)
		}
		return nil
	})
	if errors.Is(unopened, store.ErrUnavailable) {
		return s.askNACFs(ctx, about, 0)
	}
	if opened == nil {
		return nil, unopened
	}

	reported, failure := s.askNACFs(ctx, about, opened.Sequence)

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
		switch outcome, usable = failure, false; {
		case failure != nil:
		case current != nil && slices.ContainsFunc(current.Superseded, about.Ports.within):
			// The newer bind or unbind stands.
		case current == nil || slices.ContainsFunc(current.Superseded, reported.Ports.overlaps):
			outcome = notAvailable("the address changed while the NACFs were asked")
		case len(sessionsAt(tx, reported.Address, reported.Ports)) > 0:
			outcome = notAvailable("the answer to the bind query claims ports that are already bound")
		default:
			usable = true
			if unopened == nil {
				s.replace(tx, reported.Address, reported.Ports, reported.on(s.lines.of(tx, reported.Line)))
			}
		}
		return nil
	})
	switch {
	case !usable:
		return nil, outcome
	case unstored != nil:
		return reported, nil
	case unopened != nil:
		return nil, notAvailable("the address may have changed while the NACFs were asked")
	default:
		return nil, nil
	}
}

func (s *server) askNACFs(ctx context.Context, about subject, sequence uint64) (*session, error) {
	// The query must name a host. The agent's own name leaves the choice to its routes.
	envelope := s.source.Envelope(cmp.Or(s.Recover.Realm, s.origin.Realm), cmp.Or(s.Recover.Host, s.host.Agent.Host))
	envelope.EndToEnd = s.source.EndToEnd(sequence)
	query := ne.BindQuery{Envelope: envelope, Interface: s.Recover.Interface, Address: about.Address.wire()}
	if about.Ports != allPorts() {
		query.Port = &about.Ports.First
	}
	frame, err := s.host.Send(ctx, query.Encode())
	if err != nil {
		return nil, notAvailable("the bind query was not sent: %v", err)
	}

	answer, malformed := ne.ParseBindQueryAnswer(frame)
	switch {
	case answer.Result.Is(wire.UserUnknown):
		return nil, noSession()
	case answer.Result == wire.UnableToComply && query.Port == nil:
		// This is how a NACF says that the address is shared, and asking again would not help.
		return nil, wire.Errorf(wire.UnableToComply, "the bind query was answered %s", answer.Result)
	case !answer.Result.IsSuccess():
		return nil, notAvailable("the bind query was answered %s", answer.Result)
	case malformed != nil:
		return nil, notAvailable("the answer to the bind query is malformed: %s", malformed.Message)
	case answer.LogicalAccessID == "":
		return nil, notAvailable("the answer to the bind query names no line")
	}

	answer.Address.Prefix = cmp.Or(answer.Address.Prefix, about.Address.Prefix)
	answer.Address.Realm = cmp.Or(answer.Address.Realm, about.Address.Realm)
	reported := sessionFrom(answer.Binding, answer.Origin, s.Recover.Interface)
	if !reported.Address.contains(about.Address) || !reported.Ports.overlaps(about.Ports) {
		return nil, notAvailable("the answer to the bind query is about another address, address realm or port")
	}
	return reported, nil
}

func notAvailable(format string, args ...any) *wire.Error {
	return wire.Errorf(wire.UserDataNotAvailable, format, args...)
}
