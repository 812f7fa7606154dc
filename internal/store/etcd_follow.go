package store

import (
	"context"
	"errors"
	"strings"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/secant-dra/secant/internal/flow"
)

// feed is what the watch has brought. The medium's mutex guards it.
type feed struct {
	last    position  // the last head
	through int64     // no commit up to this revision is missing
	pending []arrival // those that the index may lack
	newest  int64     // the revision of the newest head that is known of, by any means

	claims   map[string]*mvccpb.KeyValue // the keys of the queue and of duties
	claimsAt int64                       // the revision that they are of

	// lost means that only a reload can bring the copy up to date. epoch counts the loads.
	lost, reloaded bool
	epoch          int

	stop          context.CancelFunc // ends the present watch, which then changes nothing more
	heard         time.Time          // when it began, or last brought something
	changed       pulse              // also when more is shown
	dutiesChanged pulse
}

// arrival is one commit.
type arrival struct {
	position
	entries []entry
	staged  bool // its entries are those of its batch
}

var errWatchEnded = errors.New("the watch has ended")

// rewatch starts the watch afresh, at the member that answered last.
func (e *etcd) rewatch() {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	e.feed.stop()
}

// mendWatch is for those who have waited long for the watch. It leaves one alone that is young or has
// just brought something, since a new watch is slow to catch up.
func (e *etcd) mendWatch() {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if time.Since(e.feed.heard) > max(e.timeout/2, turnLife) {
		e.feed.heard = time.Now()
		e.feed.stop()
	}
}

// lose asks for a reload. The caller holds the mutex.
func (e *etcd) lose(cause string) {
	if e.feed.lost {
		return
	}
	e.logger.Warn("store reloads all records", "cause", cause)
	e.feed.lost, e.feed.pending = true, nil
	e.feed.stop()
	e.feed.changed.fire()
	e.arrived.Notify()
}

// The causes of a reload.
const (
	otherHistory  = "etcd was restored from a snapshot, or its keys were changed by hand"
	compactedAway = "etcd has compacted changes that this node had not seen"
)

// learn notes a head that was read after the copy had reached known. The caller holds the mutex.
func (e *etcd) learn(at, known position) {
	if at.follows(known) {
		e.feed.newest = max(e.feed.newest, at.revision)
	} else {
		e.lose(otherHistory)
	}
}

func (e *etcd) follow() {
	for e.life.Err() == nil {
		ctx, stop := context.WithCancel(e.life)
		err := e.await(e.life, &e.feed.changed, func() bool { e.feed.stop = stop; return !e.feed.lost })
		if err != nil {
			stop()
			return
		}
		_ = e.watch(ctx) // the barriers report what is wrong with etcd
		flow.Sleep(ctx, retryPause)
		stop()
	}
}

func (e *etcd) watch(ctx context.Context) error {
	from, err := e.resume(ctx)
	if err != nil {
		return err
	}
	signed, conn, err := e.members.all[e.members.current.Load()].connect(ctx, &e.members.access)
	if err != nil {
		return err
	}
	stream, err := pb.NewWatchClient(conn).Watch(signed)
	if err != nil {
		return err
	}
	err = stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: &pb.WatchCreateRequest{
		Key: e.keys.key(dutyKeys), RangeEnd: e.keys.key(stagedKeys), StartRevision: from,
	}}})
	for err == nil {
		var got *pb.WatchResponse
		if got, err = stream.Recv(); err == nil {
			err = e.receive(ctx, got)
		}
	}
	return err
}

// resume reads the claims afresh, and returns the revision to watch from.
func (e *etcd) resume(ctx context.Context) (int64, error) {
	got, err := e.members.get(ctx, e.timeout, &pb.RangeRequest{Key: e.keys.key(dutyKeys), RangeEnd: e.keys.key(recordKeys)})
	if err != nil {
		return 0, err
	}
	at, err := e.headAmong(got.Kvs)
	if err != nil {
		return 0, err
	}
	e.mutex.Lock()
	defer e.mutex.Unlock()
	f := &e.feed
	switch {
	case ctx.Err() != nil:
	case at.Commit == f.last.Commit && at.revision == f.last.revision:
		f.through = got.Header.Revision // so it does not matter what was compacted meanwhile
	case at.revision <= f.through:
		e.lose(otherHistory)
	}
	if ctx.Err() != nil {
		return 0, ctx.Err()
	}
	f.newest, f.claimsAt, f.claims = max(f.newest, at.revision), got.Header.Revision, map[string]*mvccpb.KeyValue{}
	for _, each := range got.Kvs {
		f.claims[string(each.Key)] = each
	}
	delete(f.claims, string(e.keys)+headKey)
	f.heard = time.Now()
	f.changed.fire()
	f.dutiesChanged.fire()
	return f.through + 1, nil
}

func (e *etcd) receive(ctx context.Context, got *pb.WatchResponse) error {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if ctx.Err() == nil && got.CompactRevision != 0 {
		e.lose(compactedAway)
	}
	// etcd never divides a revision between responses.
	for events := got.Events; len(events) > 0 && ctx.Err() == nil; {
		count := 1
		for count < len(events) && events[count].Kv.ModRevision == events[0].Kv.ModRevision {
			count++
		}
		e.receiveRevision(events[:count])
		events = events[count:]
	}
	e.feed.heard = time.Now()
	e.feed.changed.fire()
	if got.Canceled {
		return errWatchEnded
	}
	return ctx.Err()
}

func (e *etcd) receiveRevision(events []*mvccpb.Event) {
	f, revision := &e.feed, events[0].Kv.ModRevision
	var commit arrival
	var removals uint64
	touched := false
	for _, event := range events {
		switch name := event.Kv.Key[len(e.keys):]; {
		case len(name) > len(recordKeys) && string(name[:len(recordKeys)]) == recordKeys:
			touched = true
			if event.Type == mvccpb.Event_DELETE {
				removals++
			}
			// The index has this node's own commits, and all of a batch whose parts are being moved.
			if revision > e.kept.revision && f.last.Parts == 0 {
				commit.entries = append(commit.entries, entry{Name: name[len(recordKeys):], Record: event.Kv.Value})
			}
		case string(name) == headKey:
			touched = true
			commit.position, _ = e.readHead(event.Kv) // the reload reports an unreadable one
		case revision > f.claimsAt:
			if event.Type == mvccpb.Event_DELETE {
				delete(f.claims, string(event.Kv.Key))
			} else {
				f.claims[string(event.Kv.Key)] = event.Kv
			}
			if strings.HasPrefix(string(name), dutyKeys) {
				f.dutiesChanged.fire()
			}
		}
	}
	f.through, f.claimsAt = revision, max(f.claimsAt, revision)
	if !touched {
		return
	}
	if commit.Parent != f.last.Commit {
		e.lose(otherHistory)
		return
	}
	if removals < commit.Removals {
		e.lose(compactedAway)
		return
	}
	commit.staged = commit.Parts > 0 && f.last.Parts == 0
	f.last, f.newest = commit.position, max(f.newest, revision)
	if revision > e.kept.revision {
		f.pending = append(f.pending, commit)
		e.arrived.Notify()
	}
}

// behind reports whether there is something to fetch.
func (e *etcd) behind() bool {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	return e.feed.lost || len(e.feed.pending) > 0
}

// keep notes that the index is about to hold all up to a head. The caller holds the mutex.
func (e *etcd) keep(at position) {
	e.kept = at
	for f := &e.feed; len(f.pending) > 0 && f.pending[0].revision <= at.revision; f.pending = f.pending[1:] {
		f.pending[0] = arrival{}
	}
}

// show notes that readers can see what was kept.
func (e *etcd) show() {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	e.shown = e.kept
	f := &e.feed
	if f.reloaded {
		f.lost, f.reloaded, f.last, f.newest = false, false, e.kept, e.kept.revision
		f.epoch++
	}
	f.changed.fire()
}
