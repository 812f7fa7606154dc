package nacf

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

var (
	// ErrUnacknowledged means that a change is stored, but the CLF has not accepted it yet. The NACF
	// goes on reporting it. Where the CLF refused, the error also wraps its *wire.Error.
	ErrUnacknowledged = errors.New("the change is stored, but the CLF has not acknowledged it")
	// ErrNotFound means that there is no such binding, or that it has no mobility parameters.
	ErrNotFound = errors.New("the NACF has no such record")
)

// Control is a running NACF, as the program given to KindWith sees it. It is safe for concurrent use.
// An address with no realm is in the NACF's address_realm.
type Control struct {
	server  *server
	news    *news
	stopped <-chan struct{}
}

// callSource runs the program that was given to KindWith.
type callSource struct {
	passiveSource
	server *server
	news   *news
}

func (c callSource) states() []dataset.Source {
	if c.server.binder.plan.Load().program == nil {
		return nil
	}
	return c.news.states("calls")
}

// run does not wait for the program, so that one which ignores ctx cannot hold up the agent's stop.
func (c callSource) run(ctx context.Context) {
	if program := c.server.binder.plan.Load().program; program != nil {
		go program(ctx, &Control{c.server, c.news, ctx.Done()})
	}
}

// Mobility is what a CLF has said of the user of an address (clause 8.2.4).
type Mobility struct {
	UserName   string
	Parameters []byte // the encoded members of Mobility-Service-Parameters; they hold keys
}

// Identity tells this NACF from the others in the process.
func (c *Control) Identity() wire.Identity { return c.server.origin.Host }

// Bind stores a binding, which lasts for good if expires is zero, and returns the CLF's acknowledgement.
// Each call grants the binding anew, and is reported. With no `clf` the answer is empty.
func (c *Control) Bind(ctx context.Context, allocated ne.Binding, expires time.Time) (ne.BindAnswer, error) {
	bound, err := c.checked(allocated)
	switch {
	case err != nil:
		return ne.BindAnswer{}, err
	case bound.LogicalAccessID == "":
		return ne.BindAnswer{}, errors.New("the binding has no LogicalAccessID")
	case sweep.HasPassed(expires, time.Now()):
		return ne.BindAnswer{}, fmt.Errorf("the expiry %s has passed", expires.Format(time.RFC3339))
	}
	bound.Expires = expires.Round(0)
	frame, err := c.change(ctx, bound.Binding, func(tx *store.Tx) error {
		c.server.binder.bind(tx, bound)
		c.server.binder.report(tx, bindReport(bindings.Get(tx, shareKey(nil, bound.Binding))))
		return nil
	})
	if frame == nil {
		return ne.BindAnswer{}, err
	}
	answer, fault := ne.ParseBindAnswer(frame)
	if fault != nil {
		return answer, fmt.Errorf("the CLF accepted the bind, but its answer is malformed: %w", fault)
	}
	return answer, nil
}

// Unbind ends a binding that Bind made, and waits for the CLF's acknowledgement. Zero ports are the whole address.
func (c *Control) Unbind(ctx context.Context, address e2.Address, ports ne.Ports) error {
	like, err := c.checked(ne.Binding{Address: address, Ports: ports})
	if err != nil {
		return err
	}
	_, err = c.change(ctx, like.Binding, func(tx *store.Tx) error {
		if !c.server.binder.withdraw(tx, like) {
			return ErrNotFound
		}
		return nil
	})
	return err
}

// Mobility returns the latest parameters for an address on a line, even if they came before its binding.
func (c *Control) Mobility(ctx context.Context, address e2.Address, logicalAccessID string) (Mobility, error) {
	like, err := c.checked(ne.Binding{Address: address})
	if err != nil {
		return Mobility{}, err
	}
	view, err := c.server.binder.records.Read(ctx)
	if err != nil {
		return Mobility{}, err
	}
	found := findMobility(view, like.Address, logicalAccessID)
	if found == nil {
		return Mobility{}, ErrNotFound
	}
	return Mobility{found.UserName, bytes.Clone(found.Parameters)}, nil
}

// checked validates a caller's address and ports, and returns a copy that the store may keep.
func (c *Control) checked(given ne.Binding) (*binding, error) {
	prefix := given.Address.Prefix
	if prefix.Addr().Is4In6() {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
	}
	if !prefix.IsValid() || prefix.Addr().Is4() && !prefix.IsSingleIP() {
		return nil, fmt.Errorf("%q cannot be bound: expected one IPv4 address, or an IPv6 address or prefix", given.Address.Prefix)
	}
	if prefix.Masked().Addr().IsUnspecified() {
		return nil, fmt.Errorf("%q is the unspecified address: expected one that a customer holds", given.Address.Prefix)
	}
	if given.Ports.First > given.Ports.Last {
		return nil, fmt.Errorf("the ports %s end before they start", given.Ports)
	}
	realm := cmp.Or(given.Address.Realm, c.server.binder.plan.Load().addressRealm)
	given.Address = e2.Address{Prefix: prefix.Masked(), Realm: realm}
	given.Ports = access.Canonical(given.Ports)
	if given.AccessNetwork != nil {
		network := *given.AccessNetwork
		if network.Aggregation != nil {
			network.Aggregation = new(*network.Aggregation)
		}
		given.AccessNetwork = &network
	}
	return &binding{Binding: given, Source: fromCall}, nil
}

// change commits a change to one share, and returns the answer to the first attempt at its report, if it has one.
func (c *Control) change(ctx context.Context, share ne.Binding, apply func(*store.Tx) error) (wire.Frame, error) {
	waiting, leave := c.server.reporter.callers.enter(share)
	defer leave()
	err := c.server.binder.records.Write(ctx, func(tx *store.Tx) error {
		err := apply(tx)
		queued := reports.Get(tx, shareKey(nil, share))
		if queued != nil && c.server.binder.records.Shared() {
			queued = new(*queued)
			queued.Awaited = true
			reports.Put(tx, queued)
		}
		waiting.report.Store(queued)
		return err
	})
	if err == nil {
		c.news.note()
	}
	if err != nil || waiting.report.Load() == nil || c.server.binder.plan.Load().clf == nil {
		return nil, err
	}
	var untried <-chan time.Time
	if c.server.binder.records.Shared() {
		untried = time.After(receiptWait)
	}
	var result outcome
	select {
	case <-untried:
		result.failure = errors.New("no node has tried to send it")
	case result = <-waiting.answered:
	case <-ctx.Done():
		result.failure = ctx.Err()
	case <-c.stopped:
		result.failure = errors.New("the NACF has stopped")
	}
	if result.failure != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnacknowledged, result.failure)
	}
	return result.answer, nil
}
