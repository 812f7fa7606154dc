package agent

import (
	"context"
	"errors"
	"fmt"
	"reflect"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/routing"
)

// Reload changes to a new plan. If a setting in it needs a restart, the error names the setting and
// nothing changes. Requests in flight finish under the plan that they began with.
func (a *Agent) Reload(ctx context.Context, next *Plan) error {
	a.changeMutex.Lock()
	defer a.changeMutex.Unlock()
	if a.draining.Load() {
		return errStopping
	}
	if err := a.plan.Load().needsRestartFor(next); err != nil {
		return err
	}
	var applies []func(context.Context) error
	var failure error
	for _, running := range a.backends {
		apply, err := running.prepare(next.backend(running.port.origin.Host))
		applies, failure = append(applies, apply), errors.Join(failure, running.blame(err))
	}
	if failure != nil {
		return failure
	}

	a.swap(next)
	if a.manager != nil {
		a.manager.SetCredentials(next.credentials)
	}
	for i, apply := range applies {
		if apply != nil {
			failure = errors.Join(failure, a.backends[i].blame(apply(ctx)))
		}
	}
	if failure != nil {
		return fmt.Errorf("the new configuration is in effect, but %w", failure)
	}
	return nil
}

// swap holds the ports' mutex, so that no link opens or closes unseen by the new router.
func (a *Agent) swap(next *Plan) {
	a.portsMutex.Lock()
	defer a.portsMutex.Unlock()
	next.router.Inherit(a.plan.Load().router)
	next.policies.Inherit(a.plan.Load().policies)
	for _, running := range a.backends {
		planned := next.backend(running.port.origin.Host)
		running.planned.Store(planned)
		next.router.Opened(routing.Status{Origin: running.port.origin, Applications: planned.applications(), Link: &running.port})
	}
	a.plan.Store(next)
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
	require(reflect.DeepEqual(old.Peers, fresh.Peers), "`peers` has changed")
	require(old.Timers.Timers == fresh.Timers.Timers, "the watchdog, reconnect or handshake timer has changed")
	require(old.Limits.Limits == fresh.Limits.Limits, "one of the `limits` on links or the size of messages has changed")
	require(reflect.DeepEqual(old.SCTP, fresh.SCTP), "`sctp` has changed")
	require((p.credentials == nil) == (next.credentials == nil), "`tls` has been added or removed")
	for _, before := range p.backends {
		after := next.backend(before.origin.Host)
		require(after != nil, "`backends` has lost %s", before.origin.Host)
		require(after == nil || after.kind == before.kind, "the `kind` of backend %s has changed", before.origin.Host)
		require(after == nil || after.origin.Realm.Equal(before.origin.Realm), "the `realm` of backend %s has changed", before.origin.Host)
	}
	for _, after := range next.backends {
		require(p.backend(after.origin.Host) != nil, "`backends` has gained %s", after.origin.Host)
	}
	return failure
}

// prepare returns nil if the backend has nothing to apply.
func (h *hosted) prepare(next *plannedBackend) (func(context.Context) error, error) {
	if reloader, can := h.backend.(backend.Reloader); can {
		return reloader.Prepare(next.Plan)
	}
	if !reflect.DeepEqual(h.planned.Load().options, next.options) {
		return nil, fmt.Errorf("its settings have changed, which for a %s needs a restart", next.kind)
	}
	return nil, nil
}
