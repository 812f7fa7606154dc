package etcd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store/driver"
	"github.com/secant-dra/secant/wire"
)

// reloadPause keeps a prefix that cannot be loaded from being read without end.
const reloadPause = time.Second

// fetcher brings the replica up to date. Only the committing goroutine uses it.
type fetcher struct {
	*session
	watcher   *watcher
	monitor   *monitor
	replica   driver.Replica
	misplaced misplaced
}

func (f *fetcher) CatchUp(ctx context.Context) error {
	w := f.watcher
	w.mutex.Lock()
	needsReload, pending := w.needsReload, w.pending
	w.mutex.Unlock()
	switch {
	case needsReload:
		return f.reload(ctx)
	case len(pending) > 0:
		return f.replay(ctx, pending)
	}
	return nil
}

// catchUpUntil applies what arrives until ready, which runs under the watcher's mutex, or until the timeout.
func (f *fetcher) catchUpUntil(ctx context.Context, timeout time.Duration, ready func() bool) (bool, error) {
	w, connected, timer := f.watcher, f.monitor.Connected(), time.NewTimer(timeout)
	defer timer.Stop()
	for {
		w.mutex.Lock()
		behind := w.needsReload || len(w.pending) > 0
		done, changed := !w.needsReload && ready(), w.changed.next()
		w.mutex.Unlock()
		if done {
			return true, nil
		}
		if behind {
			if err := f.CatchUp(ctx); err != nil {
				return false, err
			}
			continue
		}
		select {
		case <-changed:
		case <-timer.C:
			return false, nil
		case <-connected.Done():
			return false, context.Cause(connected)
		case <-ctx.Done():
			return false, driver.ErrClosed
		}
	}
}

// reachHead brings the replica up to what etcd holds now, and reports whether that changed it.
func (f *fetcher) reachHead(ctx context.Context) (moved bool, err error) {
	w := f.watcher
	at, _, err := f.currentHead(ctx, f.timeout)
	if err != nil || at.Commit == w.applied.Commit {
		return false, err
	}
	w.mutex.Lock()
	w.noteHead(at, w.applied)
	loads := w.loads
	w.mutex.Unlock()
	for {
		reached, err := f.catchUpUntil(ctx, f.timeout/4, func() bool { return w.loads != loads || w.applied.revision >= at.revision })
		if reached || err != nil {
			return true, err
		}
		w.restartIfSilent()
	}
}

// replay applies commits that the watch has brought.
func (f *fetcher) replay(ctx context.Context, commits []watchedCommit) error {
	w, last := f.watcher, commits[len(commits)-1].position
	err := f.replica.Apply(func(put driver.Put) (sequence uint64, err error) {
		for _, commit := range commits {
			if commit.staged && err == nil {
				err = f.readBatch(ctx, commit.position, commit.revision, func(one entry) error { return f.putEntry(put, one) })
			}
			for i := 0; i < len(commit.entries) && err == nil; i++ {
				err = f.putEntry(put, commit.entries[i])
			}
		}
		return last.Sequence, err
	})
	if err == nil {
		w.markApplied(last)
		w.markVisible()
	} else if ctx.Err() == nil {
		w.mutex.Lock()
		defer w.mutex.Unlock()
		w.requestReload(err.Error())
	}
	return err
}

// reload replaces the replica by all records at one revision.
func (f *fetcher) reload(ctx context.Context) error {
	at, revision, err := f.ensureHead(ctx)
	if err == nil {
		if f.watcher.isRewoundAt(at) {
			f.monitor.rewinds.Add(1)
		}
		err = f.replica.Replace(func(put driver.Put) (uint64, error) { return at.Sequence, f.putAll(ctx, at, revision, put) })
	}
	again := f.watcher.applied.revision != 0
	if err == nil {
		if again {
			f.monitor.reloads.Add(1)
		}
		f.watcher.markReloaded(at, revision)
	} else if again && ctx.Err() == nil {
		f.monitor.fail(fmt.Errorf("reloading the records: %w", err))
		if !errors.Is(err, driver.ErrUnavailable) && !errors.Is(err, rpctypes.ErrGRPCCompacted) {
			flow.Sleep(ctx, reloadPause)
		}
	}
	return err
}

// putAll puts the entries of the head's batch, and then the records that those do not replace.
func (f *fetcher) putAll(ctx context.Context, at position, revision int64, put driver.Put) error {
	f.misplaced = misplaced{}
	staged := map[string]bool{}
	err := f.readBatch(ctx, at, revision, func(one entry) error {
		staged[string(one.Name)] = true
		return f.putEntry(put, one)
	})
	if err != nil {
		return err
	}
	return f.readRecords(ctx, revision, func(one entry) error {
		if staged[string(one.Name)] {
			return nil
		}
		return f.putEntry(put, one)
	})
}

func (f *fetcher) putEntry(put driver.Put, one entry) error {
	table, key, _ := bytes.Cut(one.Name, []byte("/"))
	if displaced, found := f.misplaced.forget(one.Name); found {
		_, _ = put(string(table), displaced.Name[len(table)+1:], nil) // a deletion cannot fail
	}
	ownKey, err := put(string(table), key, one.Record)
	switch {
	case err != nil || bytes.Equal(ownKey, key):
	case wire.EqualFold(ownKey, key):
		f.misplaced.add(string(one.Name), entry{Name: slices.Concat(table, []byte("/"), ownKey), Record: bytes.Clone(one.Record)})
		_, err = put(string(table), key, nil) // it has taken the place of any record with that key
	default:
		err = errors.New("it holds another key's record")
	}
	if err != nil {
		return fmt.Errorf("the key %q is damaged: %w", f.keys.record(one.Name), err)
	}
	return nil
}
