// Package clf is the connectivity session location and repository function (ITU-T's TLM-PE). NACFs
// tell it which line has which address, over Ne or a2, and AFs ask it over e2.
package clf

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"weak"

	"golang.org/x/sync/singleflight"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/overlay"
	"github.com/secant-dra/secant/internal/store/shrink"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/ne"
)

const kindName = "clf"

// Kind returns the backend kind "clf".
func Kind() backend.Kind {
	return backend.Kind{Name: kindName, Options: func() backend.Options { return defaults() }}
}

type plan struct {
	options
	origin     wire.Origin
	dictionary *codec.Dictionary
	storage    store.Plan
	lines      lines
	version    cluster.FileVersion // of lines
	afs        afs
}

func (p *plan) Roles() []backend.Role {
	isQuery := func(r *wire.Request) bool {
		// An AF's query that lacks its identifier looks like a bind query, but must get the CLF's error.
		sender := wire.Identity(r.OriginHost())
		return !ne.IsBindQuery(r.Frame) || !sender.Equal(p.origin.Host) && p.afs.expects(sender)
	}
	isIndication := func(r *wire.Request) bool { return !ne.IsMobility(r.Frame) && !isNotification(r.Frame) }
	return []backend.Role{
		{Application: wire.AppE2, Command: wire.UserData, Serves: isQuery, Borrows: true},
		{Application: wire.AppE2, Command: wire.SubscribeNotifications, Ordered: true},
		{Application: wire.AppE2, Command: wire.PushNotification, Ordered: true, Serves: isIndication},
		{Application: wire.AppNe, Command: wire.PushNotification, Ordered: true, Serves: isIndication},
	}
}

// server is the CLF under one plan. A reload makes another, around the same state.
type server struct {
	*plan
	*state
}

// state is the running backend.
type state struct {
	latest atomic.Pointer[server]
	// unrevised is set while a session may lag behind a change to its line.
	unrevised atomic.Bool

	host        backend.Host
	records     *store.Store
	source      cluster.IDs
	recoveries  singleflight.Group
	editedLines *overlay.Set[line]
	files       *shrink.Guard
	datasets    []dataset.Set
	mender      cluster.Mender

	opened   instant
	nodes    atomic.Pointer[nodeIndex]
	links    openedLinks
	checks   checks
	review   review
	onNoLine *store.Sum
	backlogs backlogs

	lateBinds, lateUnbinds atomic.Uint64

	lifetime context.Context
	stop     context.CancelFunc
	workers  flow.Group
}

func (p *plan) Open(ctx context.Context, host backend.Host) (backend.Backend, error) {
	// The store outlives this plan, so it must not keep the plan's lines.
	first := weak.Make(p.lines.File)
	compacted := sessions.Compacted(func(s *session) {
		var on *line
		if file := first.Value(); file != nil {
			on = file.Row(s.Line)
		}
		s.share(on)
	})
	records, err := p.storage.Logging(host.Logger).Open(ctx,
		compacted, longestPrefixFirst, subscriptions, subscriptionCounts, notifications, pendingQueries,
		lineRows.Table(), staleSessions, cluster.FileVersions(), shrink.Table(), nodes, pastUnbinds, unheardSessions)
	if err != nil {
		return nil, err
	}
	lifetime, stop := context.WithCancel(context.WithoutCancel(ctx))
	s := &state{
		host: host, records: records, source: cluster.NewIDs(records, p.origin, host.Agent), opened: currentInstant(),
		links:  openedLinks{states: map[string]backend.StateID{}, opened: flow.NewSignal()},
		checks: checks{running: map[claim]*check{}, paces: map[wire.Identity]*pace{}},
		review: review{replanned: flow.NewSignal()}, lifetime: lifetime, stop: stop,
	}
	s.mender.Records = records
	s.watchNodes()
	s.backlogs.watch(records)
	s.onNoLine = sessions.Sum(records, func(held *session) int { return keptIf(held.LastNotified.Unknown, 1) })
	s.editedLines = s.lineSet()
	s.datasets = []dataset.Set{lineDataset{s.editedLines, s}, s.sessionSet(), s.subscriptionSet(), s.notificationSet()}
	s.adopt(s.guardLines(ctx, p))
	s.startOutbox(lifetime)
	// A store that cannot be written must not keep queries from being answered.
	if err := errors.Join(s.renewState(ctx), s.reviseAll(ctx)); err != nil {
		host.Logger.Warn("cannot update sessions; will retry", slog.Any("error", err))
	}
	s.startReviews(lifetime)
	s.workers.Go(func() { s.mender.Follow(lifetime, host.Logger, s.mend) })
	s.workers.Go(func() { s.followLinks(lifetime) })
	s.workers.Go(func() { s.askAbsentNACFs(lifetime) })
	s.workers.Go(func() { s.job("remove expired records", s.removeExpired).RepeatOnOneNode(lifetime, "expiry") })
	s.workers.Go(func() { s.job("forget NACFs", s.forgetNACFs).Repeat(lifetime) })
	s.workers.Go(func() { s.job("update sessions", s.reviseStale).Repeat(lifetime) })
	return s, nil
}

func (s *state) adopt(p *plan) {
	s.latest.Store(&server{p, s})
	s.editedLines.Count() // now, so that no status waits for it
	s.review.planFor(0)
}

func (s *state) Serve(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	answer, err := s.latest.Load().serve(ctx, request)
	return answer, cluster.Refusal(request, err)
}

func (s *server) serve(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	switch command := request.Frame.Command(); {
	case command == wire.UserData:
		return s.query(ctx, request)
	case command == wire.SubscribeNotifications:
		return s.register(ctx, request)
	case !wire.MatchesAny(s.NACFs, request.Sender.Host):
		return nil, notAllowed(request, "bind or unbind")
	case isNotification(request.Frame):
		return nil, wire.Errorf(wire.CommandUnsupported, "a CLF takes no notification of events")
	case ne.IsUnbind(request.Frame):
		return s.unbind(ctx, request)
	default:
		return s.bind(ctx, request)
	}
}

func (s *state) Close() error {
	s.stop()
	s.workers.Wait()
	s.files.Close()
	return s.records.Close()
}

// write runs apply under the plan that is the latest when the write runs. A write that kept an older
// plan could undo what a reload has just revised.
func (s *state) write(ctx context.Context, apply func(*server, *store.Tx) error) error {
	return s.records.Write(ctx, func(tx *store.Tx) error { return apply(s.latest.Load(), tx) })
}

func (s *server) success() codec.Status { return codec.Status{Result: wire.Success, Origin: s.origin} }

func notAllowed(request *backend.Request, action string) *wire.Error {
	if request.Sender.Host == "" {
		return wire.Errorf(wire.OperationNotAllowed, "the link may not speak for this Origin-Host: see the peer's `origins`")
	}
	return wire.Errorf(wire.OperationNotAllowed, "%s may not %s", request.Sender.Host, action)
}

func noSession() *wire.Error { return wire.Errorf(wire.UserUnknown, "there is no such session") }

func isUnknown(err error) bool {
	refusal, ok := errors.AsType[*wire.Error](err)
	return ok && refusal.Result.Is(wire.UserUnknown)
}
