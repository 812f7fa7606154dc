package policy

import (
	"cmp"
	"hash/maphash"
	"math"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

const (
	defaultKeys = 8192
	maxKeys     = 1 << 20
	maxCount    = 1_000_000_000
	// maxCredit keeps a bucket's arithmetic from overflowing.
	maxCredit = 365 * 24 * time.Hour
	// probes is how many slots a key may be in. With the table half full, they are almost never all taken.
	probes = 32
)

// limiter is a token bucket for each key, in a table that never grows and has no lock.
type limiter struct {
	limiterSettings
	seed  maphash.Seed
	slots []slot
	// shared serves `per: all`, and keys that find no slot, so that a sender gains nothing by inventing names.
	shared bucket
}

type limiterSettings struct {
	per         rateKey
	interval    time.Duration // between two tokens
	burst, keys int
}

type slot struct {
	key atomic.Uint64 // a hash, or zero if the slot was never used
	bucket
}

// bucket holds the time at which it will be full again (the generic cell rate algorithm). A full
// bucket is the same as a new one, so its slot can go to another key.
type bucket struct{ fullAt atomic.Int64 }

func (o *rateOptions) load(problems input.Problems) *limiter {
	if o.Limit.count == 0 {
		problems.Errorf("limit", "missing: expected requests in a period, such as 100/s")
		return nil
	}
	t := limiterSettings{per: cmp.Or(o.Per, perPeer), interval: o.Limit.interval(), keys: defaultKeys}
	most := int(min(maxCount, maxCredit/t.interval))
	t.burst = int(min(math.Ceil(o.Limit.count), float64(most)))
	if o.Burst != nil {
		t.burst = *o.Burst
		if t.burst < 1 || t.burst > most {
			problems.Errorf("burst", "%d is not a burst: expected 1 to %d requests", t.burst, most)
		}
	}
	if o.Keys != nil {
		t.keys = *o.Keys
		if t.keys < 1 || t.keys > maxKeys {
			problems.Errorf("keys", "%d is not a number of buckets: expected 1 to %d", t.keys, maxKeys)
			return nil
		}
	}
	l := &limiter{limiterSettings: t, seed: maphash.MakeSeed()}
	if t.per != perRule {
		l.slots = make([]slot, 2*t.keys+probes)
	}
	return l
}

// bucketFor returns the bucket that a request draws on.
func (l *limiter) bucketFor(request *wire.Request, source Source, route string) *bucket {
	var storage [wire.MaxNameLength]byte
	var name []byte
	switch l.per {
	case perPeer:
		name = wire.AppendFold(storage[:0], source.Peer)
	case perOrigin:
		name = wire.AppendFold(storage[:0], clipped(request.OriginHost()))
	case perOriginRealm:
		name = wire.AppendFold(storage[:0], clipped(request.OriginRealm()))
	case perRoute:
		name = append(storage[:0], route...)
	default:
		return &l.shared
	}
	return l.find(maphash.Bytes(l.seed, name)|1, source.Now)
}

func clipped(name []byte) []byte { return name[:min(len(name), wire.MaxNameLength)] }

// find returns the key's bucket. If two keys race for a full bucket's slot, one request may be charged to the wrong
// key.
func (l *limiter) find(key uint64, now time.Duration) *bucket {
	window := l.slots[(key>>32)*uint64(2*l.keys)>>32:][:probes]
	for i := range window {
		held := window[i].key.Load()
		if held == key {
			return &window[i].bucket
		}
		if held == 0 {
			break
		}
	}
	for i := range window {
		s := &window[i]
		held := s.key.Load()
		claimed := s.fullAt.Load() <= int64(now) && s.key.CompareAndSwap(held, key)
		if claimed || s.key.Load() == key {
			return &s.bucket
		}
	}
	return &l.shared
}

// take draws a token. An urgent request may overdraw the bucket, so at the limit it gets a token first.
func (l *limiter) take(b *bucket, priority wire.Priority, now time.Duration) bool {
	latest := int64(now + time.Duration(flow.Share(priority, l.burst))*l.interval)
	for {
		fullAt := b.fullAt.Load()
		next := max(fullAt, int64(now)) + int64(l.interval)
		if next > latest {
			return false
		}
		if b.fullAt.CompareAndSwap(fullAt, next) {
			return true
		}
	}
}

// token is what one request took from a bucket.
type token struct {
	from  *bucket
	worth time.Duration
}

func (t token) giveBack() { t.from.fullAt.Add(-int64(t.worth)) }
