package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/secant-dra/secant/internal/flow"
)

const (
	pageBytes     = 4 << 20
	maxPageLength = 1 << 15 // etcd counts all remaining keys for each page, so pages must be few
	// reloadPause keeps a prefix that cannot be loaded from being read without end.
	reloadPause = time.Second
)

func (e *etcd) fetch(ctx context.Context, take func(change)) (uint64, error) {
	e.mutex.Lock()
	lost, pending := e.feed.lost, e.feed.pending
	e.mutex.Unlock()
	var err error
	if lost {
		err = e.load(ctx, take)
	} else if len(pending) > 0 {
		err = e.replay(ctx, pending, take)
	}
	return e.kept.Sequence, err
}

// replay hands over other nodes' commits.
func (e *etcd) replay(ctx context.Context, commits []arrival, take func(change)) error {
	view, changed := e.visible(), map[string]any{}
	apply := func(one entry) error {
		table, key := e.tableOf(one)
		if table == nil {
			return nil
		}
		before, again := changed[string(one.Name)]
		if !again {
			before = view.get(table, key)
		}
		after, err := e.decode(table, key, one)
		if err == nil && (before != nil || after != nil) {
			changed[string(one.Name)] = after
			take(change{table: table, before: before, after: after})
		}
		return err
	}
	var err error
	for _, commit := range commits {
		if commit.staged && err == nil {
			err = e.readBatch(ctx, commit.position, commit.revision, apply)
		}
		for i := 0; i < len(commit.entries) && err == nil; i++ {
			err = apply(commit.entries[i])
		}
	}
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if err == nil {
		e.keep(commits[len(commits)-1].position)
	} else if ctx.Err() == nil {
		e.lose(err.Error())
	}
	return err
}

// load reads all records at one revision, and hands over how they differ from the copy.
func (e *etcd) load(ctx context.Context, take func(change)) error {
	at, revision, err := e.establish(ctx)
	if err == nil {
		err = e.compare(ctx, at, revision, take)
	}
	first := e.kept.revision == 0
	if err != nil {
		if !first && ctx.Err() == nil {
			e.fail(fmt.Errorf("reloading the records: %w", err))
			if !errors.Is(err, ErrUnavailable) && !errors.Is(err, rpctypes.ErrGRPCCompacted) {
				flow.Sleep(ctx, reloadPause)
			}
		}
		return err
	}
	if !first {
		e.reloads.Add(1)
	}
	e.mutex.Lock()
	defer e.mutex.Unlock()
	e.kept, e.feed.through, e.feed.reloaded = at, revision, true
	return nil
}

// establish returns the head and etcd's revision. It gives an empty prefix its first head.
func (e *etcd) establish(ctx context.Context) (position, int64, error) {
	for {
		at, revision, err := e.currentHead(ctx, e.timeout)
		if err != nil || at.revision != 0 {
			return at, revision, err
		}
		records := e.keys.key(recordKeys)
		found, err := e.members.get(ctx, e.bulkTimeout(), &pb.RangeRequest{Key: records, RangeEnd: endOf(records), Revision: revision, CountOnly: true})
		if err != nil {
			return at, 0, err
		}
		if found.Count > 0 {
			return at, 0, fmt.Errorf("the prefix is damaged: it has records, but the key %q is gone", e.keys.key(headKey))
		}
		encoded, err := e.encoding.encode(head{Version: etcdVersion, Kind: e.kind, Commit: randomID()})
		if err == nil {
			_, err = e.create(ctx, e.keys.key(headKey), encoded, 0)
		}
		if err != nil {
			return at, 0, err
		}
	}
}

func (e *etcd) compare(ctx context.Context, at position, revision int64, take func(change)) error {
	view, met := e.visible(), map[holding]struct{}{}
	apply := func(one entry) error {
		table, key := e.tableOf(one)
		if table == nil || len(one.Record) == 0 {
			return nil
		}
		before := view.get(table, key)
		if before != nil {
			met[holdingOf(table, before)] = struct{}{}
			if encoded, _ := e.encoding.encode(before); bytes.Equal(encoded, one.Record) {
				return nil
			}
		}
		after, err := e.decode(table, key, one)
		if err == nil {
			take(change{table: table, before: before, after: after})
		}
		return err
	}
	staged := map[string]struct{}{}
	err := e.readBatch(ctx, at, revision, func(one entry) error {
		staged[string(one.Name)] = struct{}{}
		return apply(one)
	})
	if err != nil {
		return err
	}
	records := e.keys.key(recordKeys)
	err = e.readPages(ctx, records, revision, func(stored *mvccpb.KeyValue) error {
		name := stored.Key[len(records):]
		if _, replaced := staged[string(name)]; replaced {
			return nil
		}
		return apply(entry{Name: name, Record: stored.Value})
	})
	if err != nil {
		return err
	}
	for _, table := range e.tables {
		view.scan(table, nil, nil, func(record any) bool {
			if _, stays := met[holdingOf(table, record)]; !stays {
				take(change{table: table, before: record})
			}
			return true
		})
	}
	return nil
}

// tableOf returns nil for a later release's table, which is left alone.
func (e *etcd) tableOf(one entry) (*index, Key) {
	table, key, _ := bytes.Cut(one.Name, []byte("/"))
	return e.tables[string(table)], key
}

// decode returns nil for a deletion.
func (e *etcd) decode(table *index, key Key, one entry) (any, error) {
	if len(one.Record) == 0 {
		return nil, nil
	}
	record, err := e.encoding.decode(table, one.Record)
	if err == nil && !bytes.Equal(table.keyOf(record), key) {
		err = errors.New("it holds another key's record")
	}
	if err != nil {
		return nil, fmt.Errorf("the key %q is damaged: %w", e.keys.record(one.Name), err)
	}
	return record, nil
}

// readBatch yields the entries of the parts that a head counts.
func (e *etcd) readBatch(ctx context.Context, at position, revision int64, yield func(entry) error) error {
	for number := range at.Parts {
		part, err := e.readPart(ctx, at.Batch, number, revision)
		for i := 0; i < len(part) && err == nil; i++ {
			err = yield(part[i])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

var errPartGone = errors.New("is gone")

// readPart reads at the latest revision if given none.
func (e *etcd) readPart(ctx context.Context, batch, number uint64, revision int64) (part []entry, err error) {
	key := e.keys.part(batch, number)
	got, err := e.members.get(ctx, e.bulkTimeout(), &pb.RangeRequest{Key: key, Revision: revision})
	if err != nil {
		return nil, err
	}
	if len(got.Kvs) == 0 {
		return nil, fmt.Errorf("the prefix is damaged: the key %q %w", key, errPartGone)
	}
	if err := e.encoding.decoder.Unmarshal(got.Kvs[0].Value, &part); err != nil {
		return nil, fmt.Errorf("the key %q is damaged: %w", key, err)
	}
	return part, nil
}

func (e *etcd) readPages(ctx context.Context, prefix []byte, revision int64, yield func(*mvccpb.KeyValue) error) error {
	for from, length := prefix, 64; ; {
		page, err := e.members.get(ctx, e.bulkTimeout(), &pb.RangeRequest{Key: from, RangeEnd: endOf(prefix), Revision: revision, Limit: int64(length)})
		if err != nil {
			return err
		}
		size := 1
		for _, each := range page.Kvs {
			size += len(each.Key) + len(each.Value)
			if err := yield(each); err != nil {
				return err
			}
		}
		if !page.More {
			return nil
		}
		from = append(bytes.Clone(page.Kvs[len(page.Kvs)-1].Key), 0)
		length = max(1, min(8*length, maxPageLength, pageBytes/(size/length+1)))
	}
}
