package etcd

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/secant-dra/secant/internal/flow"
)

// The causes of a reload.
const (
	otherHistory  = "etcd was restored from a snapshot, or its keys were changed by hand"
	compactedAway = "etcd has compacted changes that this node had not seen"
)

var errWatchEnded = errors.New("the watch has ended")

// watcher follows the prefix, and tracks how far the replica has come.
type watcher struct {
	*session
	updates flow.Signal

	mutex   sync.Mutex
	applied position // what is or is about to be in the replica; only the committing goroutine writes it
	visible position // what readers see

	last    position        // the last head that the watch has brought
	through int64           // no commit up to this revision is missing
	pending []watchedCommit // those that the replica may lack
	newest  int64           // the revision of the newest head that is known, by any means

	claims   map[string]*mvccpb.KeyValue // the keys of the queue and of leases
	claimsAt int64                       // the revision of claims

	needsReload bool // only a reload can bring the replica up to date
	rewound     bool // and etcd lacks commits that the replica has
	loads       int

	stop          context.CancelFunc // ends the present watch, which then changes nothing more
	heard         time.Time          // when the watch began, or last brought something
	changed       broadcast          // for any of these fields
	leasesChanged broadcast          // for the keys of leases
}

type watchedCommit struct {
	position
	entries []entry
	staged  bool // its entries are those of its batch
}

func newWatcher(s *session) *watcher {
	return &watcher{session: s, updates: flow.NewSignal(), needsReload: true, stop: func() {}}
}

func (w *watcher) Updates() <-chan struct{} { return w.updates }

// restart starts the watch afresh, at the member that answered last.
func (w *watcher) restart() {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.stop()
}

// restartIfSilent spares a watch that is new or has just brought something, since a new one is slow to catch up.
func (w *watcher) restartIfSilent() {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if time.Since(w.heard) > max(w.timeout/2, queueTimeout) {
		w.heard = time.Now()
		w.stop()
	}
}

// requestReload is called with the mutex held.
func (w *watcher) requestReload(cause string) {
	w.rewound = w.rewound || cause == otherHistory
	if w.needsReload {
		return
	}
	w.logger.Warn("store reloads all records", "cause", cause)
	w.needsReload, w.pending = true, nil
	w.stop()
	w.changed.wake()
	w.updates.Notify()
}

// noteHead takes in a head that was read after the replica had reached known. The caller holds the mutex.
func (w *watcher) noteHead(at, known position) {
	if at.follows(known) {
		w.newest = max(w.newest, at.revision)
	} else {
		w.requestReload(otherHistory)
	}
}

// progress returns the head that readers see, and the number of loads so far.
func (w *watcher) progress() (position, int) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return w.visible, w.loads
}

// markApplied notes that the replica is about to hold all commits up to a head.
func (w *watcher) markApplied(at position) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.applied = at
	for len(w.pending) > 0 && w.pending[0].revision <= at.revision {
		w.pending[0] = watchedCommit{}
		w.pending = w.pending[1:]
	}
}

// markVisible notes that readers can see all that was applied.
func (w *watcher) markVisible() {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.visible = w.applied
	w.changed.wake()
}

// markReloaded notes that readers see all records as of a revision, from which the watch goes on.
func (w *watcher) markReloaded(at position, revision int64) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.applied, w.visible, w.last = at, at, at
	w.through, w.newest, w.needsReload, w.rewound = revision, at.revision, false, false
	w.loads++
	w.changed.wake()
}

// isRewoundAt reports whether a reload at this head loses commits. A compaction can hide the other signs of that.
func (w *watcher) isRewoundAt(at position) bool {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return w.rewound || at.Sequence < w.applied.Sequence || at.revision < w.applied.revision
}

// await waits until ready, which runs under the mutex, or until ctx ends.
func (w *watcher) await(ctx context.Context, changes *broadcast, ready func() bool) error {
	for {
		w.mutex.Lock()
		if ready() {
			w.mutex.Unlock()
			return nil
		}
		changed := changes.next()
		w.mutex.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (w *watcher) watchLoop() {
	for w.life.Err() == nil {
		ctx, stop := context.WithCancel(w.life)
		if w.await(w.life, &w.changed, func() bool { w.stop = stop; return !w.needsReload }) == nil {
			_ = w.watch(ctx) // the barriers report what is wrong with etcd
			flow.Sleep(ctx, retryPause)
		}
		stop()
	}
}

func (w *watcher) watch(ctx context.Context) error {
	from, err := w.resume(ctx)
	if err != nil {
		return err
	}
	signed, conn, err := w.members[w.current.Load()].connect(ctx)
	if err != nil {
		return err
	}
	stream, err := pb.NewWatchClient(conn).Watch(signed)
	if err != nil {
		return err
	}
	err = stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: &pb.WatchCreateRequest{
		Key: w.keys.key(leaseKeys), RangeEnd: w.keys.key(stagedKeys), StartRevision: from,
	}}})
	for err == nil {
		var got *pb.WatchResponse
		got, err = stream.Recv()
		if err == nil {
			err = w.receive(ctx, got)
		}
	}
	return err
}

// resume reads the claims afresh, and returns the revision to watch from.
func (w *watcher) resume(ctx context.Context) (int64, error) {
	got, err := w.get(ctx, w.timeout, &pb.RangeRequest{Key: w.keys.key(leaseKeys), RangeEnd: w.keys.key(recordKeys)})
	if err != nil {
		return 0, err
	}
	at, err := w.headAmong(got.Kvs)
	if err != nil {
		return 0, err
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	switch {
	case ctx.Err() != nil:
	case at.Commit == w.last.Commit && at.revision == w.last.revision:
		w.through = got.Header.Revision // no commit was missed, so a compaction meanwhile does not matter
	case at.revision <= w.through:
		w.requestReload(otherHistory)
	}
	if ctx.Err() != nil {
		return 0, ctx.Err()
	}
	w.newest, w.claimsAt, w.claims = max(w.newest, at.revision), got.Header.Revision, map[string]*mvccpb.KeyValue{}
	for _, each := range got.Kvs {
		w.claims[string(each.Key)] = each
	}
	delete(w.claims, string(w.keys)+headKey)
	w.heard = time.Now()
	w.changed.wake()
	w.leasesChanged.wake()
	return w.through + 1, nil
}

func (w *watcher) receive(ctx context.Context, got *pb.WatchResponse) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if ctx.Err() == nil && got.CompactRevision != 0 {
		w.requestReload(compactedAway)
	}
	// etcd never divides a revision between responses.
	for events := got.Events; len(events) > 0 && ctx.Err() == nil; {
		count := 1
		for count < len(events) && events[count].Kv.ModRevision == events[0].Kv.ModRevision {
			count++
		}
		w.receiveRevision(events[:count])
		events = events[count:]
	}
	w.heard = time.Now()
	w.changed.wake()
	if got.Canceled {
		return errWatchEnded
	}
	return ctx.Err()
}

func (w *watcher) receiveRevision(events []*mvccpb.Event) {
	revision, isCommit := events[0].Kv.ModRevision, false
	var commit watchedCommit
	var removals uint64
	for _, event := range events {
		switch name := event.Kv.Key[len(w.keys):]; {
		case len(name) > len(recordKeys) && string(name[:len(recordKeys)]) == recordKeys:
			isCommit = true
			if event.Type == mvccpb.Event_DELETE {
				removals++
			}
			// The replica already has this node's own commits, and all of a batch whose parts are being moved.
			if revision > w.applied.revision && w.last.Parts == 0 {
				commit.entries = append(commit.entries, entry{Name: name[len(recordKeys):], Record: event.Kv.Value})
			}
		case string(name) == headKey:
			isCommit = true
			commit.position, _ = w.decodeHead(event.Kv) // an unreadable head causes a reload, which reports it
		case revision > w.claimsAt:
			if event.Type == mvccpb.Event_DELETE {
				delete(w.claims, string(event.Kv.Key))
			} else {
				w.claims[string(event.Kv.Key)] = event.Kv
			}
			if bytes.HasPrefix(name, []byte(leaseKeys)) {
				w.leasesChanged.wake()
			}
		}
	}
	w.through, w.claimsAt = revision, max(w.claimsAt, revision)
	switch {
	case !isCommit:
	case commit.Parent != w.last.Commit:
		w.requestReload(otherHistory)
	case removals < commit.Removals:
		w.requestReload(compactedAway)
	default:
		commit.staged = commit.Parts > 0 && w.last.Parts == 0
		w.last, w.newest = commit.position, max(w.newest, revision)
		if revision > w.applied.revision {
			w.pending = append(w.pending, commit)
			w.updates.Notify()
		}
	}
}

// broadcast is a condition variable that a select can wait on. The watcher's mutex guards it.
type broadcast struct{ waiting chan struct{} }

func (b *broadcast) next() <-chan struct{} {
	if b.waiting == nil {
		b.waiting = make(chan struct{})
	}
	return b.waiting
}

func (b *broadcast) wake() {
	if b.waiting != nil {
		close(b.waiting)
		b.waiting = nil
	}
}
