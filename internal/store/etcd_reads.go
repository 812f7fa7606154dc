package store

import (
	"context"
	"fmt"
	"runtime"
	"time"
)

// barrier is one read of the head, shared by all the readers who came before it began.
type barrier struct {
	done chan struct{}
	err  error // set before done is closed
}

var errLagging = fmt.Errorf("%w (this node is still catching up with it)", ErrUnavailable)

// admit returns once the copy has every commit from before the call, or may be read without.
func (e *etcd) admit(ctx context.Context) error {
	e.mutex.Lock()
	if e.contact.failure != nil {
		defer e.mutex.Unlock()
		return e.admitStale(e.contact.failure)
	}
	if e.barrier == nil {
		e.barrier = &barrier{done: make(chan struct{})}
		e.wanted.Notify()
	}
	joined := e.barrier
	e.mutex.Unlock()
	select {
	case <-joined.done:
	case <-ctx.Done():
		return ctx.Err()
	}
	if joined.err == nil {
		return nil
	}
	e.mutex.Lock()
	defer e.mutex.Unlock()
	return e.admitStale(joined.err)
}

// admitStale is called with the mutex held.
func (e *etcd) admitStale(failure error) error {
	if e.life.Err() != nil {
		return errClosed
	}
	if time.Now().Before(e.staleUntil()) {
		e.staleReads.Add(1)
		return nil
	}
	e.refusedReads.Add(1)
	return failure
}

// serveBarriers runs one barrier after another. With no readers they are the heartbeat.
func (e *etcd) serveBarriers() {
	idle := time.NewTimer(0)
	defer idle.Stop()
	for {
		select {
		case <-e.wanted:
			runtime.Gosched() // lets readers that are ready to run join
		case <-idle.C:
		case <-e.life.Done():
			return
		}
		e.passBarrier()
		if e.contactLasts().Err() == nil {
			idle.Reset(min(e.timeout/2, time.Second))
		} else {
			idle.Reset(2 * retryPause)
		}
	}
}

func (e *etcd) passBarrier() {
	began := time.Now()
	e.mutex.Lock()
	readers, known, epoch := e.barrier, e.shown, e.feed.epoch
	e.barrier = nil
	e.mutex.Unlock()
	finish := func(err error) {
		if err == nil {
			e.prove(began)
		} else {
			e.failSince(began, err)
		}
		readers.release(err)
	}
	at, _, err := e.currentHead(e.life, e.timeout)
	if err != nil {
		finish(err)
		return
	}
	reached := func() bool { return !e.feed.lost && e.shown.revision >= at.revision }
	e.mutex.Lock()
	if epoch == e.feed.epoch {
		e.learn(at, known)
	}
	if e.feed.lost {
		e.arrived.Notify() // an earlier reload may have failed
	}
	passed := reached()
	e.mutex.Unlock()
	if passed {
		finish(nil)
		return
	}
	// The next barrier need not wait for this one's commits to arrive.
	e.workers.Go(func() { finish(e.awaitCopy(reached)) })
}

func (e *etcd) awaitCopy(reached func() bool) (err error) {
	for range 4 {
		ctx, cancel := context.WithTimeoutCause(e.life, e.timeout/4, errLagging)
		err = e.await(ctx, &e.feed.changed, reached)
		cancel()
		if err == nil {
			return nil
		}
		e.mendWatch()
	}
	return err
}

func (b *barrier) release(err error) {
	if b != nil {
		b.err = err
		close(b.done)
	}
}
