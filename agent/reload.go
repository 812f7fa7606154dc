package agent

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/internal/store/shrink"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/wire"
)

// Reload changes to a new plan. If a setting in it needs a restart, the error names the setting and
// nothing changes. Requests in flight finish under the plan that they began with. Added peers are
// dialled first, and the links of removed ones drain after Reload has returned.
func (a *Agent) Reload(ctx context.Context, next *Plan) error {
	a.changeMutex.Lock()
	defer a.changeMutex.Unlock()
	if a.draining.Load() {
		return errStopping
	}
	earlier := a.plan.Load()
	kept, removed, applies, failure := a.prepare(next)
	if failure != nil {
		return failure
	}
	added, err := a.openBackends(ctx, next, startBackend)
	if err != nil {
		return err
	}
	if len(added) > 0 {
		base.AwaitNextStateID(ctx) // the next reloads may remove a backend and add it again
	}
	commit := func() { a.commit(ctx, next, slices.Concat(kept, added)) }
	if err := a.tables.MoveTo(ctx, next.store, next.router, commit); err != nil {
		return errors.Join(err, closeBackends(added))
	}

	a.modes.SaveSoon()
	for _, opened := range added {
		close(opened.joined)
	}
	for i, apply := range applies {
		if apply != nil {
			failure = errors.Join(failure, kept[i].wrapError(apply(ctx)))
		}
	}
	failure = errors.Join(failure, retireBackends(ctx, removed, earlier.options.Timers.Answer))
	if failure != nil {
		return fmt.Errorf("the new configuration is in effect, but %w", failure)
	}
	return nil
}

// fileReviewer is a backend whose records come from a file.
type fileReviewer interface {
	// ReviewFiles is given a plan of the backend's own kind, and changes nothing.
	ReviewFiles(next backend.Plan, review shrink.Review)
}

// ReviewFiles compares the plan's files with those in effect. Reload must not follow if it has reported an error.
func (a *Agent) ReviewFiles(next *Plan, review shrink.Review) {
	a.changeMutex.Lock()
	defer a.changeMutex.Unlock()
	a.tables.ReviewFiles(next.router, review)
	for _, running := range a.backends {
		reviewer, hasFiles := running.backend().(fileReviewer)
		if planned := next.backend(running.endpoint.origin.Host); hasFiles && planned != nil && planned.kind == running.endpoint.kind {
			reviewer.ReviewFiles(planned.Plan, review)
		}
	}
}

// CheckReload names every setting of the plan that Reload would refuse, and changes nothing.
func (a *Agent) CheckReload(next *Plan) error {
	a.changeMutex.Lock()
	defer a.changeMutex.Unlock()
	if a.draining.Load() {
		return errStopping
	}
	_, _, _, failure := a.prepare(next)
	return failure
}

// prepare sorts the running backends into kept and removed. Each kept one has an item in applies, which may be nil.
// It goes on after a refusal, so that the error names every setting that needs a restart.
func (a *Agent) prepare(next *Plan) (kept, removed []*hosted, applies []func(context.Context) error, failure error) {
	failure = a.plan.Load().needsRestartFor(next)
	for _, running := range a.backends {
		if planned := next.backend(running.endpoint.origin.Host); planned == nil {
			removed = append(removed, running)
		} else if planned.kind == running.endpoint.kind { // needsRestartFor has reported any other kind
			apply, err := running.prepare(planned)
			kept, applies, failure = append(kept, running), append(applies, apply), errors.Join(failure, running.wrapError(err))
		}
	}
	return kept, removed, applies, failure
}

// commit opens the links of added peers, then changes the plan, and only then begins to close other links. So no
// request lacks a server in between. A new server has one attempt timer to open its link.
func (a *Agent) commit(ctx context.Context, next *Plan, backends []*hosted) {
	changed := make(chan struct{})
	a.endpointsMutex.Lock()
	a.nextPlan = changed
	a.endpointsMutex.Unlock()

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), next.options.Timers.Attempt)
	defer cancel()
	a.manager.SetCredentials(next.credentials)
	a.manager.Introduce(ctx, next.peerOptions())
	a.swap(next, backends)
	close(changed)
	a.manager.Reconfigure(next.peerOptions())
}

// swap holds the endpoints' mutex, so that no link opens or closes unseen by the new router.
func (a *Agent) swap(next *Plan, backends []*hosted) {
	a.endpointsMutex.Lock()
	defer a.endpointsMutex.Unlock()
	next.router.Inherit(a.plan.Load().router)
	next.policies.Inherit(a.plan.Load().policies)
	// A removed endpoint stays usable for the old router alone, whose requests may still come to it.
	entries := make(map[*endpoint]*peers.Entry, len(a.endpoints))
	for e := range a.endpoints {
		if e.isPeer() {
			entries[e] = next.linkEntry(e.origin.Host)
		}
		if entries[e] == nil {
			next.router.Closed(e.origin.Host, e)
		} else if e.unlisted {
			next.router.Opened(e.routingStatus())
		}
	}
	// Added backends learn of the links that are open, and then all learn of the added backends.
	added := slices.DeleteFunc(slices.Clone(backends), func(h *hosted) bool { return slices.Contains(a.backends, h) })
	for e := range a.endpoints {
		announce(e, added)
	}
	for _, opened := range added {
		announce(&opened.endpoint, backends)
	}
	for _, running := range backends {
		planned := next.backend(running.endpoint.origin.Host)
		running.planned.Store(planned)
		running.endpoint.applications = planned.applications()
		a.endpoints[&running.endpoint] = struct{}{}
		next.router.Opened(running.endpoint.routingStatus())
	}

	// Pause the beginning of requests. Then none sees one plan's routes and the other's peers, and every request of the
	// old plan has reached its first server.
	for e := range a.endpoints {
		e.admitting.Lock()
		defer e.admitting.Unlock()
	}
	for e, entry := range entries {
		e.setEntry(entry)
	}
	a.plan.Store(next)
	a.backends, a.nextPlan = backends, nil
}

// linkEntry returns the entry of a peer that may have a link, or nil.
func (p *Plan) linkEntry(identity wire.Identity) *peers.Entry {
	entry := p.entryFor(identity)
	if entry == nil || entry.Via != "" || p.backend(identity) != nil {
		return nil
	}
	return entry
}

// retireBackends closes backends that no route leads to any more, once they have answered what they hold.
func retireBackends(ctx context.Context, removed []*hosted, answer time.Duration) error {
	if len(removed) == 0 {
		return nil
	}
	// The plan has changed, so a caller that gives up must not cost these requests their answers.
	pollWhile(context.WithoutCancel(ctx), answer+drainMargin, func() bool {
		return slices.ContainsFunc(removed, func(h *hosted) bool { return h.endpoint.pendingCount() > 0 })
	})
	return closeBackends(removed)
}

func (p *Plan) needsRestartFor(next *Plan) error {
	var failure error
	require := func(same bool, format string, args ...any) {
		if !same {
			failure = errors.Join(failure, fmt.Errorf(format+", which needs a restart", args...))
		}
	}
	old, fresh := &p.options, &next.options
	require(old.Identity == fresh.Identity, "`identity` has changed")
	require(old.Realm == fresh.Realm, "`realm` has changed")
	require(reflect.DeepEqual(old.Listen, fresh.Listen), "`listen` has changed")
	failure = errors.Join(failure, p.store.NeedsRestartFor(next.store))
	was, is := old.Limits.Limits, fresh.Limits.Limits
	require(was.MessageSize == is.MessageSize, "`limits.message_size` has changed")
	require(was.HandshakeMessageSize == is.HandshakeMessageSize, "`limits.handshake_message_size` has changed")
	require(was.Handshakes == is.Handshakes, "`limits.handshakes` has changed")
	require(was.Links == is.Links, "`limits.links` has changed")
	require(was.QueuedBytes == is.QueuedBytes, "`limits.queued_bytes` has changed")
	require(reflect.DeepEqual(old.SCTP, fresh.SCTP), "`sctp` has changed")
	require((p.credentials == nil) == (next.credentials == nil), "`tls` has been added or removed")
	for _, before := range p.backends {
		after := next.backend(before.origin.Host)
		if after != nil {
			require(after.kind == before.kind, "the `kind` of backend %s has changed", before.origin.Host)
			require(after.origin.Realm.Equal(before.origin.Realm), "the `realm` of backend %s has changed", before.origin.Host)
		}
	}
	return failure
}

// prepare returns nil if the backend has nothing to apply.
func (h *hosted) prepare(next *plannedBackend) (func(context.Context) error, error) {
	if reloader, can := h.backend().(backend.Reloader); can {
		return reloader.Prepare(next.Plan)
	}
	if !reflect.DeepEqual(h.planned.Load().options, next.options) {
		return nil, fmt.Errorf("its settings have changed, which for a %s needs a restart", next.kind)
	}
	return nil, nil
}
