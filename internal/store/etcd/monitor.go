package etcd

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store/driver"
)

// monitor tracks whether etcd can be reached and the replica is current, and admits reads accordingly.
type monitor struct {
	*session
	staleLimit    time.Duration
	barrierWanted flow.Signal

	staleReads, refusedReads, refusedWrites, commits, conflicts, reloads, rewinds atomic.Uint64
	bytes, quotaBytes                                                             atomic.Int64

	mutex       sync.Mutex
	confirmed   time.Time // the replica had all that was committed by then
	since       time.Time // when failure was last set or cleared
	failure     error     // why the replica is not known to be current
	refusal     error     // why etcd, though it answers, takes no writes
	refusalAt   time.Time // when refusal was last set or cleared
	connected   context.Context
	disconnect  context.CancelCauseFunc
	expiry      *time.Timer // logs the end of stale reads
	nextBarrier *barrier    // has readers, and has not begun
}

func newMonitor(s *session, staleLimit time.Duration) *monitor {
	m := &monitor{session: s, staleLimit: staleLimit, barrierWanted: flow.NewSignal()}
	m.clearFailure()
	return m
}

// clearFailure is called with the mutex held.
func (m *monitor) clearFailure() {
	m.since, m.failure = time.Now(), nil
	m.connected, m.disconnect = context.WithCancelCause(context.Background())
}

// staleUntil is called with the mutex held.
func (m *monitor) staleUntil() time.Time { return m.confirmed.Add(m.staleLimit) }

func (m *monitor) Connected() context.Context {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return m.connected
}

func (m *monitor) AdmitRead(ctx context.Context) error {
	joined, failure := m.joinBarrier()
	if failure == nil {
		select {
		case <-joined.done:
		case <-ctx.Done():
			return ctx.Err()
		}
		if joined.err == nil {
			return nil
		}
		failure = joined.err
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	switch {
	case m.life.Err() != nil:
		return driver.ErrClosed
	case time.Now().Before(m.staleUntil()):
		m.staleReads.Add(1)
		return nil
	}
	m.refusedReads.Add(1)
	return failure
}

// joinBarrier returns the next barrier, or else the failure because of which a reader must not wait.
func (m *monitor) joinBarrier() (*barrier, error) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if m.failure == nil && m.nextBarrier == nil {
		m.nextBarrier = &barrier{done: make(chan struct{})}
		m.barrierWanted.Notify()
	}
	return m.nextBarrier, m.failure
}

// beginBarrier closes the next barrier to further readers, and returns it. It is nil if it has none.
func (m *monitor) beginBarrier() (begun *barrier) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	begun, m.nextBarrier = m.nextBarrier, nil
	return begun
}

// confirm notes that the replica has all that was committed by some time.
func (m *monitor) confirm(by time.Time) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if by.After(m.confirmed) {
		m.confirmed = by
	}
	if m.failure == nil || by.Before(m.since) || m.life.Err() != nil {
		return
	}
	if m.expiry != nil {
		m.expiry.Stop()
	}
	outage := time.Since(m.since).Round(time.Millisecond)
	m.logger.Info("store is in contact with etcd again", "state", driver.OK, "after", outage)
	m.clearFailure()
}

// fail has writes fail and reads go stale, without waiting, until a barrier passes.
func (m *monitor) fail(cause error) { m.failSince(time.Now(), cause) }

// failSince is fail, unless the replica was confirmed after the failed request began.
func (m *monitor) failSince(began time.Time, cause error) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if m.confirmed.After(began) && m.life.Err() == nil {
		return
	}
	m.nextBarrier.release(cause)
	m.nextBarrier = nil
	if m.failure != nil {
		// Keep the error of a failed reload, which says more than the lag that it causes.
		if !errors.Is(cause, errLagging) || errors.Is(m.failure, driver.ErrUnavailable) {
			m.failure = cause
		}
		return
	}
	m.since, m.failure = time.Now(), cause
	m.disconnect(cause)
	if m.life.Err() != nil {
		return
	}
	m.barrierWanted.Notify()
	left, outage := time.Until(m.staleUntil()), m.since
	if left > 0 {
		m.logger.Warn("store has lost etcd: writes fail, and queries are answered from the last copy",
			"state", driver.Stale, "for", left.Round(time.Millisecond), "cause", cause.Error())
	}
	m.expiry = time.AfterFunc(left, func() {
		m.mutex.Lock()
		defer m.mutex.Unlock()
		if m.since.Equal(outage) && m.life.Err() == nil {
			m.logger.Error("store has lost etcd: writes and queries fail", "state", driver.Unavailable, "cause", m.failure.Error())
		}
	})
}

func (m *monitor) RefuseWrites(count int, cause error) error {
	m.refusedWrites.Add(uint64(count))
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if refused, ok := errors.AsType[refusal](cause); ok && m.failure == nil {
		if m.refusal == nil {
			m.refusalAt = time.Now()
			m.logger.Error("store cannot write to etcd: queries go on", "state", driver.ReadOnly, "cause", refused.Error())
		}
		m.refusal = refused
	}
	return cause
}

func (m *monitor) clearRefusal() {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if m.refusal != nil {
		m.refusal, m.refusalAt = nil, time.Now()
		m.logger.Info("store writes to etcd again")
	}
}

func (m *monitor) report() driver.Health {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	health := driver.Health{
		Driver: driver.Etcd, State: driver.OK, Since: m.since, Bytes: m.bytes.Load(), QuotaBytes: m.quotaBytes.Load(),
		StaleReads: m.staleReads.Load(), RefusedReads: m.refusedReads.Load(), RefusedWrites: m.refusedWrites.Load(),
		Commits: m.commits.Load(), Conflicts: m.conflicts.Load(), Reloads: m.reloads.Load(),
	}
	if m.failure != nil {
		health.State, health.Fault, health.Cause = driver.Stale, FaultOf(m.failure), m.failure.Error()
		if until := m.staleUntil(); !time.Now().Before(until) {
			health.State = driver.Unavailable
			if until.After(m.since) {
				health.Since = until
			}
		}
		return health
	}
	if m.refusalAt.After(m.since) {
		health.Since = m.refusalAt
	}
	if m.refusal != nil {
		health.State, health.Fault, health.Cause = driver.ReadOnly, FaultOf(m.refusal), m.refusal.Error()
	}
	return health
}

// FaultOf classifies the error of a request to etcd.
func FaultOf(cause error) driver.Fault {
	switch {
	case errors.Is(cause, driver.ErrUnavailable):
		return driver.EtcdUnreachable
	case errors.Is(cause, rpctypes.ErrGRPCNoSpace):
		return driver.EtcdQuota
	default:
		return driver.EtcdError
	}
}

func (m *monitor) Rewinds() uint64 { return m.rewinds.Load() }

var errLagging = fmt.Errorf("%w (this node is still catching up with it)", driver.ErrUnavailable)

// barrier is one read of the head, which passes once the replica has reached that head. All readers who
// came before it began share it.
type barrier struct {
	done chan struct{}
	err  error // set before done is closed
}

func (b *barrier) release(err error) {
	if b != nil {
		b.err = err
		close(b.done)
	}
}

// barriers runs one barrier after another. With no readers they serve as a heartbeat.
type barriers struct {
	*session
	watcher *watcher
	monitor *monitor
}

func (b *barriers) barrierLoop() {
	idle := time.NewTimer(0)
	defer idle.Stop()
	for {
		select {
		case <-b.monitor.barrierWanted:
			runtime.Gosched() // lets readers that are ready to run join
		case <-idle.C:
		case <-b.life.Done():
			return
		}
		b.runBarrier()
		if b.monitor.Connected().Err() == nil {
			idle.Reset(min(b.timeout/2, time.Second))
		} else {
			idle.Reset(2 * retryPause)
		}
	}
}

func (b *barriers) runBarrier() {
	w, began, readers := b.watcher, time.Now(), b.monitor.beginBarrier()
	finish := func(err error) {
		if err == nil {
			b.monitor.confirm(began)
		} else {
			b.monitor.failSince(began, err)
		}
		readers.release(err)
	}
	known, loads := w.progress()
	at, _, err := b.currentHead(b.life, b.timeout)
	if err != nil {
		finish(err)
		return
	}
	reached := func() bool { return !w.needsReload && w.visible.revision >= at.revision }
	w.mutex.Lock()
	if loads == w.loads {
		w.noteHead(at, known)
	}
	if w.needsReload {
		w.updates.Notify() // an earlier reload may have failed
	}
	passed := reached()
	w.mutex.Unlock()
	if passed {
		finish(nil)
		return
	}
	// The next barrier need not wait for this one's commits to arrive.
	b.workers.Go(func() { finish(b.awaitReplica(reached)) })
}

func (b *barriers) awaitReplica(reached func() bool) (err error) {
	for range 4 {
		ctx, cancel := context.WithTimeoutCause(b.life, b.timeout/4, errLagging)
		err = b.watcher.await(ctx, &b.watcher.changed, reached)
		cancel()
		if err == nil {
			return nil
		}
		b.watcher.restartIfSilent()
	}
	return err
}
