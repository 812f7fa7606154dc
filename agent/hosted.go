package agent

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"log/slog"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/policy/overload"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

var errStopping = errors.New("the agent is stopping")

// hosted is a backend behind an endpoint: a peer without a socket.
type hosted struct {
	endpoint endpoint
	planned  atomic.Pointer[plannedBackend]
	current  atomic.Pointer[backend.Backend] // an *unopened while its store is
	logger   *slog.Logger
	workers  workers
	answers  answerLog
	reporter overload.Reporter

	open        atomic.Bool
	joined      chan struct{} // closed once routing knows of it
	lifetime    context.Context
	stopSending context.CancelFunc // ends lifetime, and so the backend's own requests and running procedures
	endToEnd    atomic.Uint32
	sendMutex   sync.Mutex
	lastID      wire.HopByHop
	waiting     map[wire.HopByHop]chan wire.Frame // the backend's own requests
}

// openBackends opens all of the plan's backends that do not run yet, or none.
func (a *Agent) openBackends(ctx context.Context, plan *Plan, start func(context.Context, *hosted) error) ([]*hosted, error) {
	var all []*hosted
	for _, planned := range plan.backends {
		if a.Backend(planned.origin.Host) != nil {
			continue
		}
		opened, err := a.openBackend(ctx, planned, start)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("backend %s: %w", planned.origin.Host, err), closeBackends(all))
		}
		all = append(all, opened)
	}
	return all, nil
}

func closeBackends(all []*hosted) (failure error) {
	for _, h := range all {
		h.stopSending()
		h.open.Store(false)
		h.workers.stop()
		h.endpoint.agent.detach(&h.endpoint)
		failure = errors.Join(failure, h.wrapError(h.backend().Close()))
	}
	return failure
}

// openBackend returns a backend that neither gets nor sends requests until it joins.
func (a *Agent) openBackend(
	ctx context.Context, planned *plannedBackend, start func(context.Context, *hosted) error,
) (*hosted, error) {
	h := &hosted{joined: make(chan struct{}), waiting: map[wire.HopByHop]chan wire.Frame{}}
	h.logger = observe.LimitedLogger(a.logger.With("backend", planned.origin.Host))
	h.endpoint.sink, h.endpoint.origin, h.endpoint.kind = h, planned.origin, planned.kind
	h.lifetime, h.stopSending = context.WithCancel(context.WithoutCancel(ctx))
	h.planned.Store(planned)
	h.answers.seed = maphash.MakeSeed()
	h.workers.init(h.serve)
	// RFC 6733 section 3: the time in the top 12 bits keeps ids from repeating after a restart.
	h.endToEnd.Store(uint32(time.Now().Unix())<<20 | rand.Uint32N(1<<20))
	h.endpoint.init(a, planned.applications(), a.nextBackendState())

	if err := start(ctx, h); err != nil {
		h.stopSending()
		a.counters.Release(h.endpoint.counters)
		return nil, err
	}
	h.open.Store(true)
	return h, nil
}

// startBackend opens the backend under its latest plan.
func startBackend(ctx context.Context, h *hosted) error {
	host := backend.Host{Agent: h.endpoint.agent.origin, Logger: h.logger, Send: h.send, Ask: h.ask, Reaches: h.reaches}
	opened, err := h.planned.Load().Open(ctx, host)
	if err == nil {
		h.current.Store(&opened)
	}
	return err
}

func (h *hosted) backend() backend.Backend { return *h.current.Load() }

// joinBackends makes all the backends known to routing, and only then lets them send.
func (a *Agent) joinBackends() {
	for _, h := range a.backends {
		a.attach(&h.endpoint)
	}
	for _, h := range a.backends {
		close(h.joined)
	}
}

func (h *hosted) wrapError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("backend %s: %w", h.endpoint.origin.Host, err)
}

func (h *hosted) Usable() bool { return h.open.Load() }

func (*hosted) Draining() bool { return false }
func (h *hosted) Forgo(int)    {}
func (h *hosted) Flush()       { h.workers.wake() }
func (h *hosted) FlushSoon()   { h.workers.wake() }

func (h *hosted) queueRequest(frame wire.Frame, t *transaction) failure {
	job := jobPool.Get().(*job)
	job.source, job.deadline, job.reports = t.source, t.deadline, t.verdict.Overload && overload.Capable(frame)
	job.request.Link = *t.source.link.Load()
	// The agent has checked the request once, so this only finds the AVPs in the backend's copy.
	_ = job.request.Scan(append(job.request.Frame, frame...))
	if h.hasRole(frame, func(role backend.Role) bool { return role.Ordered }) {
		job.orderKeys = orderKeysOf(&job.request.Request)
	}
	limits, priority := &t.plan.options.Limits, t.verdict.Priority
	maxJobs, maxBytes := flow.Share(priority, limits.BackendRequests), flow.Share(priority, int(limits.PendingBytes))
	waiting, cause := h.workers.add(job, maxJobs, maxBytes)
	if t.verdict.Overload {
		// The caller holds the pending table's mutex.
		pending, now := &h.endpoint.pending, h.endpoint.agent.now()
		fullness := float64(waiting) / float64(limits.BackendRequests)
		h.reporter.Note(max(fullness, pending.congestion.load(pending.count, t.attemptTimeout(), now)), now)
	}
	return cause
}

// hasRole reports whether one of the backend's roles covers the request and passes the test.
func (h *hosted) hasRole(request wire.Frame, test func(backend.Role) bool) bool {
	return slices.ContainsFunc(h.planned.Load().roles, func(role backend.Role) bool { return test(role) && covers(role, request) })
}

// orderKeysOf returns the addresses, or else the user, that an ordered request is about. One address in two address
// realms has one key, which costs little.
func orderKeysOf(request *wire.Request) (keys [2]orderKey) {
	key, err := request.AddressKey()
	if err != nil || !key.Prefix.IsValid() {
		keys[0] = orderKey{ordered: true, user: string(wire.AppendFold(nil, request.UserName()))}
		return keys
	}
	keys[0] = orderKey{ordered: true, prefix: key.Prefix}
	if other := diameter.IPv6Prefix(request.Frame); other.IsValid() && other != key.Prefix {
		keys[1] = orderKey{ordered: true, prefix: other}
	}
	return keys
}

func (h *hosted) serve(job *job, buffer []byte) {
	// The sender has been told that the request failed, so serving it would only prolong an overload.
	now := h.endpoint.agent.now()
	if now >= job.deadline {
		return
	}
	request := &job.request
	header := request.Frame.Header()
	request.Sender, request.Buffer = job.source.trustedSender(&request.Request), buffer
	// A reload may have changed the roles while the job waited.
	job.kept = h.hasRole(request.Frame, func(role backend.Role) bool { return !role.Borrows })

	var answer wire.Frame
	if job.orderKeys[0].ordered && request.Sender.Host != "" {
		answer = h.answers.once(request, now, func() wire.Frame { return h.answer(request) })
	} else {
		answer = h.answer(request)
	}
	if job.reports {
		answer = h.reporter.Report(answer, h.endpoint.agent.now())
	}
	answer.SetHopByHop(header.HopByHop)
	answer.SetEndToEnd(header.EndToEnd)

	b := h.endpoint.agent.borrowBatch()
	h.endpoint.receive(answer, b)
	b.release()
}

func (h *hosted) answer(request *backend.Request) wire.Frame {
	answer, err := h.call(request)
	if err == nil {
		return answer
	}
	var refusal *wire.Error
	if !errors.As(err, &refusal) || refusal == nil {
		// A request that the agent's own stop has cut short is no fault of the backend.
		if h.lifetime.Err() == nil || !errors.Is(err, context.Canceled) {
			h.logger.Error("backend failed a request", "command", request.Frame.Command(), "error", err)
		}
		refusal = &wire.Error{Result: wire.UnableToComply, Message: "the server failed; its log has the cause"}
	}
	return request.Refuse(request.Buffer, h.endpoint.origin, refusal)
}

// call turns a backend's panic or malformed answer into an error, so that it costs only the one request.
func (h *hosted) call(request *backend.Request) (answer wire.Frame, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			answer, err = nil, fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	frame := request.Frame
	if !h.hasRole(frame, func(backend.Role) bool { return true }) {
		return nil, wire.Errorf(wire.CommandUnsupported, "a %s does not serve %s on %s",
			h.endpoint.kind, frame.Command(), frame.Application())
	}
	command := frame.Command()
	answer, err = h.backend().Serve(h.lifetime, request)
	if err == nil && (!isWhole(answer) || answer.IsRequest() || answer.Command() != command) {
		return nil, errors.New("the backend returned something other than an answer to the request")
	}
	return answer, err
}

func isWhole(frame wire.Frame) bool {
	first, _ := wire.Split(frame, wire.MaxLength)
	return first != nil && len(first) == len(frame)
}

// send is backend.Host's Send.
func (h *hosted) send(ctx context.Context, request wire.Frame) (wire.Frame, error) {
	return h.exchange(ctx, request, func(*routing.Decision) {})
}

// ask is backend.Host's Ask. The hosts are copied, since the request may outlast the call.
func (h *hosted) ask(ctx context.Context, request wire.Frame, hosts []wire.Pattern) (wire.Frame, error) {
	return h.exchange(ctx, request, func(decision *routing.Decision) { decision.Ask(slices.Clone(hosts)) })
}

func (h *hosted) exchange(ctx context.Context, request wire.Frame, prepare func(*routing.Decision)) (wire.Frame, error) {
	if !isWhole(request) || !request.IsRequest() {
		return nil, errors.New("the frame is not one whole request")
	}
	agent := h.endpoint.agent
	select {
	case <-h.joined:
	case <-h.lifetime.Done():
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if h.lifetime.Err() != nil {
		return nil, errStopping
	}

	answer := make(chan wire.Frame, 1)
	h.sendMutex.Lock()
	h.lastID++
	id := h.lastID
	h.waiting[id] = answer
	h.sendMutex.Unlock()

	request.SetHopByHop(id)
	if request.EndToEnd() == 0 {
		request.SetEndToEnd(wire.EndToEnd(h.endToEnd.Add(1)))
	}
	b := agent.borrowBatch()
	t := b.newTransaction()
	prepare(&t.decision)
	h.endpoint.admitting.RLock()
	agent.begin(t, request, &h.endpoint, b)
	h.endpoint.admitting.RUnlock()
	b.release()

	select {
	case frame := <-answer:
		return frame, nil
	case <-h.lifetime.Done():
		return nil, errStopping
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// reaches is backend.Host's Reaches. An explanation takes no token, advances no rotation and counts nothing.
func (h *hosted) reaches(request wire.Frame) bool {
	select {
	case <-h.joined:
		why := h.endpoint.agent.Explain(request, h.endpoint.origin.Host)
		return h.lifetime.Err() == nil && why.Result == 0 && why.Action != routing.Redirect
	default:
		return false
	}
}

// QueueAnswer hands an answer to the Send that waits, or waited, for it.
func (h *hosted) QueueAnswer(frame wire.Frame) {
	h.sendMutex.Lock()
	answer := h.waiting[frame.HopByHop()]
	delete(h.waiting, frame.HopByHop())
	h.sendMutex.Unlock()
	if answer == nil {
		h.endpoint.agent.strayAnswers.Add(1)
		return
	}
	answer <- bytes.Clone(frame)
}
