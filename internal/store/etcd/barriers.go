package etcd

import (
	"context"
	"fmt"
	"runtime"
	"time"

	"github.com/secant-dra/secant/internal/store/driver"
)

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
