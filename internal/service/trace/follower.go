package trace

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/listing"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

const (
	// maxFollowed bounds the addresses and lines that are kept for a user.
	maxFollowed = 64
	// followPeriod is how often a user's sessions and lines are read again.
	followPeriod = time.Second
)

// follower finds a user's transactions among those that name only an address or a line. It knows of these from the
// agent's own CLFs, and from messages that name the user beside an address.
type follower struct {
	mutex   sync.Mutex
	lines   []string
	held    []address // by the user's sessions
	learned []address // from messages, oldest first
}

type address struct {
	prefix netip.Prefix
	realm  string
}

func (a address) overlaps(b address) bool {
	return a.prefix.Overlaps(b.prefix) && (a.realm == "" || b.realm == "" || addressrealm.Equal(a.realm, b.realm))
}

func lineIn(frame wire.Frame) []byte { return frame.AVPs().Find(e2.LogicalAccessID).Data() }

// needsAnswer reports whether a request that does not name the user must wait for its answer to be judged.
func needsAnswer(request *wire.Request) bool {
	key, _ := request.AddressKey()
	return key.Prefix.IsValid() || len(lineIn(request.Frame)) > 0
}

// concerns reports whether the transaction is about the filter's user, and learns from it whose its address is.
func (w *follower) concerns(f *Filter, t *observe.Transaction) bool {
	var request wire.Request
	_ = request.Scan(t.Request.Frame) // what comes before a fault is enough
	answer := t.Answer.Frame.AVPs()
	key, _ := request.AddressKey()
	if given := answer.Find(wire.GloballyUniqueAddress); !key.Prefix.IsValid() && len(given) > 0 {
		key, _ = wire.ParseUniqueAddress(given)
	}
	at, user, line := address{key.Prefix, string(key.Realm)}, answer.Find(wire.UserName).Data(), lineIn(request.Frame)
	if len(line) == 0 {
		line = lineIn(t.Answer.Frame)
	}

	w.mutex.Lock()
	defer w.mutex.Unlock()
	isTheirs := f.namesUser(&request) || len(user) > 0 && f.isUser(wire.UserKeyOf(user)) || slices.Contains(w.lines, string(line))
	isAnothers := len(user) > 0 || len(request.UserName()) > 0 || len(line) > 0 && len(w.lines) > 0
	if !isTheirs && !isAnothers {
		return slices.ContainsFunc(w.held, at.overlaps) || slices.ContainsFunc(w.learned, at.overlaps)
	}
	w.learned = slices.DeleteFunc(w.learned, at.overlaps)
	if isTheirs && at.prefix.IsValid() {
		w.learned = append(w.learned[max(len(w.learned)-maxFollowed+1, 0):], at)
	}
	return isTheirs
}

// Follow reads the sessions and lines of the filter's user from the sets, now and then until ctx ends.
func (s *Subscription) Follow(ctx context.Context, sets func() []dataset.Set) {
	if s.filter.user == "" {
		return
	}
	s.follower.read(ctx, s.filter.user, sets())
	go func() {
		for flow.Sleep(ctx, followPeriod) {
			s.follower.read(ctx, s.filter.user, sets())
		}
	}()
}

func (w *follower) read(ctx context.Context, user string, sets []dataset.Set) {
	ctx, cancel := context.WithTimeout(ctx, followPeriod)
	defer cancel()
	var lines []string
	var held []address
	for _, set := range sets {
		if name := set.Describe().Name; name != "sessions" && name != "lines" {
			continue
		}
		// If a store cannot be read, the messages still tell of the user's addresses.
		page, _ := set.List(ctx, dataset.Query{Match: dataset.Record{"user_name": user}, Limit: maxFollowed})
		for _, record := range page.Records {
			if line := record["logical_access_id"]; line != "" {
				lines = append(lines, listing.Unescape(line))
			}
			if prefix, err := input.ParseAddrOrPrefix(record["address"]); err == nil {
				held = append(held, address{prefix, listing.Unescape(record["address_realm"])})
			}
		}
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.lines, w.held = lines, held
}
