package etcd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store/driver"
)

const (
	pageBytes     = 4 << 20
	maxPageLength = 1 << 15 // etcd counts all remaining keys for each page, so pages must be few
)

var errPartGone = errors.New("is gone")

// session is what the driver's parts share: the keys of one store, and the lifetime of their goroutines.
type session struct {
	*client
	keys   keyspace
	kind   string
	logger *slog.Logger

	life    context.Context
	end     context.CancelFunc
	workers flow.Group
}

// bulkTimeout is the limit for large requests, which no query waits for.
func (s *session) bulkTimeout() time.Duration { return max(s.timeout, 10*time.Second) }

// currentHead is a linearizable read. It also returns etcd's revision.
func (s *session) currentHead(ctx context.Context, limit time.Duration) (position, int64, error) {
	got, err := s.get(ctx, limit, &pb.RangeRequest{Key: s.keys.key(headKey)})
	if err != nil {
		return position{}, 0, err
	}
	at, err := s.headAmong(got.Kvs)
	return at, got.Header.Revision, err
}

func (s *session) headAmong(stored []*mvccpb.KeyValue) (position, error) {
	for _, each := range stored {
		if string(each.Key[len(s.keys):]) == headKey {
			return s.decodeHead(each)
		}
	}
	return position{}, nil
}

func (s *session) decodeHead(stored *mvccpb.KeyValue) (position, error) {
	at := position{revision: stored.ModRevision, encoded: stored.Value}
	switch {
	case driver.Unmarshal(stored.Value, &at.head) != nil || at.Version == 0:
		return position{}, fmt.Errorf("the key %q is damaged, or is not Secant's: choose another prefix", stored.Key)
	case at.Version > formatVersion:
		return position{}, fmt.Errorf("the prefix has format version %d, and this version of Secant reads up to %d: run a newer one",
			at.Version, formatVersion)
	case at.Kind != s.kind:
		return position{}, fmt.Errorf("the prefix belongs to a backend of kind %s, not %s: each needs a prefix of its own",
			at.Kind, s.kind)
	}
	return at, nil
}

// ensureHead is currentHead, after giving an empty prefix its first head.
func (s *session) ensureHead(ctx context.Context) (position, int64, error) {
	for {
		at, revision, err := s.currentHead(ctx, s.timeout)
		if err != nil || at.revision != 0 {
			return at, revision, err
		}
		records := s.keys.key(recordKeys)
		count := &pb.RangeRequest{Key: records, RangeEnd: endOf(records), Revision: revision, CountOnly: true}
		found, err := s.get(ctx, s.bulkTimeout(), count)
		if err != nil {
			return at, 0, err
		}
		if found.Count > 0 {
			return at, 0, fmt.Errorf("the prefix is damaged: it has records, but the key %q is gone", s.keys.key(headKey))
		}
		encoded, err := driver.Marshal(head{Version: formatVersion, Kind: s.kind, Commit: randomID()})
		if err == nil {
			_, err = s.create(ctx, s.keys.key(headKey), encoded, 0)
		}
		if err != nil {
			return at, 0, err
		}
	}
}

// create puts a key unless it is there, and returns it either way.
func (s *session) create(ctx context.Context, key, value []byte, lease int64) (*mvccpb.KeyValue, error) {
	request := txnIf(ifCreated(key, 0), opPut(key, value, lease))
	request.Failure = []*pb.RequestOp{opGet(key)}
	got, err := s.txn(ctx, s.timeout, request)
	if err != nil {
		return nil, err
	}
	if got.Succeeded {
		return &mvccpb.KeyValue{Key: key, Value: value, Lease: lease, CreateRevision: got.Header.Revision}, nil
	}
	return got.Responses[0].GetResponseRange().Kvs[0], nil
}

// readBatch yields the entries of the parts that a head counts.
func (s *session) readBatch(ctx context.Context, at position, revision int64, yield func(entry) error) error {
	for number := range at.Parts {
		part, err := s.readPart(ctx, at.Batch, number, revision)
		for i := 0; i < len(part) && err == nil; i++ {
			err = yield(part[i])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readPart reads at the latest revision if revision is zero.
func (s *session) readPart(ctx context.Context, batch, number uint64, revision int64) (part []entry, err error) {
	key := s.keys.part(batch, number)
	got, err := s.get(ctx, s.bulkTimeout(), &pb.RangeRequest{Key: key, Revision: revision})
	if err != nil {
		return nil, err
	}
	if len(got.Kvs) == 0 {
		return nil, fmt.Errorf("the prefix is damaged: the key %q %w", key, errPartGone)
	}
	if err := driver.Unmarshal(got.Kvs[0].Value, &part); err != nil {
		return nil, fmt.Errorf("the key %q is damaged: %w", key, err)
	}
	return part, nil
}

// readRecords yields all that is under the records' keys, in pages of about pageBytes.
func (s *session) readRecords(ctx context.Context, revision int64, yield func(entry) error) error {
	prefix := s.keys.key(recordKeys)
	for from, length := prefix, 64; ; {
		request := &pb.RangeRequest{Key: from, RangeEnd: endOf(prefix), Revision: revision, Limit: int64(length)}
		page, err := s.get(ctx, s.bulkTimeout(), request)
		if err != nil {
			return err
		}
		size := 1
		for _, each := range page.Kvs {
			size += len(each.Key) + len(each.Value)
			if err := yield(entry{Name: each.Key[len(prefix):], Record: each.Value}); err != nil {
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
