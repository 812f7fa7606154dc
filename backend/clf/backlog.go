package clf

import (
	"context"
	"log/slog"
	"maps"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// importance orders a full queue's notifications by the harm of losing one. Within a rank the oldest goes first, so a
// location is never sent in place of a later one.
type importance byte

const (
	superseded  importance = iota // a later one in the queue says as much
	informative                   // without it the recipient knows less, but believes no wrong location
	relocating
	ending
)

func (n *notification) importance() importance {
	switch {
	case n.Superseded:
		return superseded
	case n.Events.has(e2.UserLogoff), n.To.AF == "" && !ne.IsMobility(n.Request):
		return ending
	case n.Events&setOf(e2.LocationChanged, e2.LogicalAccessIDChanged, e2.PhysicalAccessIDChanged) != 0:
		return relocating
	default:
		return informative
	}
}

// topic is the key that notifications share if one may supersede another. It is nil for one that takes no part.
func (n *notification) topic(k store.Key) store.Key {
	if n.Superseded || n.Ports == (ports{}) {
		return nil
	}
	k = userKey(n.Session.key(n.To.key(k)).Uint16(n.Ports.First).Uint16(n.Ports.Last), n.User)
	switch {
	case n.To.AF == "":
		return append(k, 0, byte(n.importance())).Text(n.Line)
	case n.Subject == nil:
		return append(k, 1)
	default:
		return n.Subject.key(append(k, 2))
	}
}

// supersedes reports whether an earlier notification of the same topic is needless once this one is sent.
func (n *notification) supersedes(earlier *notification) bool {
	return n.Events.has(e2.UserLogoff) || earlier.Events&^n.Events == 0
}

// backlogs counts what waits in the store, and what this node has dropped.
type backlogs struct {
	unsent              *store.Tally[recipient]
	unbinds, unheard    *store.Sum
	dropped, superseded atomic.Uint64
	warned              time.Time    // belongs to the store's commits
	keptNACFs           atomic.Int64 // by the last forgetNACFs
}

func (b *backlogs) watch(records *store.Store) {
	b.unsent = store.NewTally(records, notifications, func(n *notification) recipient { return n.To.queue() })
	b.unbinds, b.unheard = pastUnbinds.Count(records), unheardSessions.Count(records)
}

// enqueue adds a notification to its recipient's queue, and keeps that within max_notifications.
func (s *server) enqueue(tx *store.Tx, due notification) {
	due.Sequence, due.Created = tx.Sequence(), time.Now()
	due.Request.SetEndToEnd(s.source.EndToEnd(due.Sequence))
	if topic := due.topic(nil); topic != nil {
		for earlier := range notificationsByTopic.Scan(tx, topic) {
			if due.supersedes(earlier) {
				marked := *earlier
				marked.Superseded = true
				notifications.Put(tx, &marked)
			}
		}
	}
	notifications.Put(tx, &due)
	if excess := s.backlogs.unsent.In(tx, due.To.queue()) - s.MaxNotifications; excess > 0 {
		s.makeRoom(tx, due.To, excess)
	}
}

// makeRoom drops the least important notifications. It takes a few more of the same rank, since each search passes
// over all that the write has dropped before. After a reload that lowers the limit, it takes several calls.
func (s *server) makeRoom(tx *store.Tx, to recipient, excess int) {
	var merged, lost uint64
	var worst importance
	count, most := 0, min(excess+s.MaxNotifications/64, sweep.MaxBatch)
	for each := range notificationsByImportance.Scan(tx, to.key(nil)) {
		if count == most || count >= excess && each.importance() != worst {
			break
		}
		notifications.Delete(tx, each)
		count, worst = count+1, each.importance()
		if worst == superseded {
			merged++
		} else {
			lost++
		}
	}
	tx.OnCommit(func() {
		s.backlogs.superseded.Add(merged)
		total := s.backlogs.dropped.Add(lost)
		if lost > 0 && time.Since(s.backlogs.warned) >= observe.LogWindow {
			s.backlogs.warned = time.Now()
			queue{s.state, to}.logger().Warn("dropping notifications, since their recipient is too slow for `max_notifications`",
				slog.Int("max_notifications", s.MaxNotifications), slog.Bool("moves_or_logoffs", worst > informative),
				slog.Uint64("dropped_since_start", total))
		}
	})
}

// leastNACFs is how many NACFs are remembered whether or not they have sessions.
const leastNACFs = 1024

// forgetNACFs removes what is known of NACFs that no record names. It reads every session, so it waits until their
// number has doubled.
func (s *state) forgetNACFs(ctx context.Context) error {
	s.checks.forgetPaces(s.nodes.Load())
	if len(s.nodes.Load().byHost) <= max(leastNACFs, 2*int(s.backlogs.keptNACFs.Load())) {
		return nil
	}
	return s.records.Write(ctx, func(tx *store.Tx) error {
		named := namedNACFs(tx)
		count := 0
		for each := range nodes.Scan(tx, nil) {
			if !named[each.Host] && each.Lost == nil && count < leastNACFs {
				nodes.Delete(tx, each)
				count++
			}
		}
		nodes.Put(tx, new(nodeOf(tx, ""))) // only a put makes each node index them again
		if count < leastNACFs {
			tx.OnCommit(func() { s.backlogs.keptNACFs.Store(int64(len(named))) })
		}
		return nil
	})
}

func namedNACFs(from store.Reader) map[wire.Identity]bool {
	named := map[wire.Identity]bool{"": true}
	for each := range sessions.Scan(from, nil) {
		named[each.NACF.Host.Fold()] = true
		if each.Rival != nil {
			named[each.Rival.NACF.Host.Fold()] = true
		}
	}
	for each := range unheardSessions.Scan(from, nil) {
		named[each.Session.NACF.Host.Fold()] = true
	}
	for each := range pastUnbinds.Scan(from, nil) {
		named[each.NACF.Fold()] = true
	}
	return named
}

// forgetPaces keeps the paces in step with the NACFs that are remembered.
func (c *checks) forgetPaces(known *nodeIndex) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if len(c.paces) > leastNACFs {
		maps.DeleteFunc(c.paces, func(nacf wire.Identity, p *pace) bool { return known.byHost[nacf] == nil && !p.inBackground })
	}
}

// Backlogs implements observe.BacklogHolder.
func (s *state) Backlogs() []observe.Backlog {
	s.checks.mutex.Lock()
	running := len(s.checks.running)
	s.checks.mutex.Unlock()
	b := &s.backlogs
	return []observe.Backlog{
		{
			Name: "notifications", Length: b.unsent.Largest(), Limit: s.latest.Load().MaxNotifications,
			Dropped: b.dropped.Load(), Superseded: b.superseded.Load(),
		},
		{Name: "checks", Length: running, Limit: maxChecks, Dropped: s.checks.skipped.Load()},
		{Name: "nacfs", Length: len(s.nodes.Load().byHost)},
		{Name: "past_unbinds", Length: b.unbinds.Value()},
		{Name: "unheard_sessions", Length: b.unheard.Value()},
	}
}
