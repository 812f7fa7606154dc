// Package etcd is the driver of `store: etcd://...`. Each node holds all records in its replica, follows the
// other nodes' commits by a watch, and commits by replacing one key, the head, if it has not changed.
package etcd

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/secant-dra/secant/internal/store/driver"
)

// etcd joins the parts, each of which has one job. Read format.go first.
type etcd struct {
	*session   // requests under the prefix, through a client
	*watcher   // receives other nodes' commits
	*fetcher   // applies them to the replica, or reloads it
	*monitor   // knows whether etcd can be reached, and admits reads
	*barriers  // confirm that the replica is current
	*committer // commits writes, with a queue for those that conflict
	*leases
}

// Open connects to the members, each a HOST:PORT, and checks that the prefix can hold a store of this kind.
func Open(ctx context.Context, members []string, prefix, kind string, config Config, logger *slog.Logger) (driver.Shared, error) {
	access, err := config.access(members)
	if err != nil {
		return nil, err
	}
	s := &session{client: newClient(members, access), keys: newKeyspace(prefix), kind: kind, logger: logger}
	s.life, s.end = context.WithCancel(context.WithoutCancel(ctx))
	w, m := newWatcher(s), newMonitor(s, config.StaleReads)
	f := &fetcher{session: s, watcher: w, monitor: m}
	q := newQueue(f)
	l := &leases{session: s, watcher: w, monitor: m, active: map[string]bool{}}
	e := &etcd{s, w, f, m, &barriers{s, w, m}, &committer{s, w, m, f, q}, l}
	s.switched = w.restart

	_, _, err = s.currentHead(ctx, 2*s.timeout) // the first request also has to connect
	if err == nil {
		err = s.remove(ctx, q.key, nil) // removing an absent key shows now whether this user may write
	}
	if err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

func (e *etcd) Load(ctx context.Context, replica driver.Replica) error {
	e.replica = replica
	if err := e.CatchUp(ctx); err != nil {
		return err
	}
	e.confirm(time.Now())
	e.workers.Go(e.watchLoop)
	e.workers.Go(e.barrierLoop)
	e.workers.Go(e.measureLoop)
	return nil
}

func (e *etcd) Health() driver.Health {
	health := e.report()
	visible, _ := e.progress()
	health.Revision = visible.revision
	return health
}

func (e *etcd) Close() error {
	e.revokeLease()
	e.end()
	e.fail(driver.ErrClosed)
	e.workers.Wait()
	e.close()
	return nil
}
