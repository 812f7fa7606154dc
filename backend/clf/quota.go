package clf

import (
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

// tally counts an AF's subscriptions, from all of its hosts. It changes in the same write as they do.
type tally struct {
	AF    string `cbor:"1,keyasint,omitzero"` // folded
	Count int    `cbor:"2,keyasint,omitzero"`
}

var tallies = store.NewTable("tallies", func(k store.Key, t *tally) store.Key { return k.Text(t.AF) })

func countSubscriptions(from store.Reader, af string) int {
	if held := tallies.Get(from, store.Key(nil).Text(fold(af))); held != nil {
		return held.Count
	}
	return 0
}

func addToTally(tx *store.Tx, af string, change int) {
	if next := (&tally{AF: fold(af), Count: countSubscriptions(tx, af) + change}); next.Count > 0 {
		tallies.Put(tx, next)
	} else {
		tallies.Delete(tx, next)
	}
}

func endWhole(tx *store.Tx, ended *subscription) {
	if subscriptionOf(tx, ended.Subject, ended.Subscriber) != nil {
		subscriptions.Delete(tx, ended)
		addToTally(tx, ended.Subscriber.AF, -1)
	}
}

// checkQuota refuses a further subscription to an AF that has its fill. It may still renew those.
func (s *server) checkQuota(from store.Reader, about subject, who recipient) error {
	if countSubscriptions(from, who.AF) >= s.MaxSubscriptions && subscriptionOf(from, about, who) == nil {
		return wire.Errorf(wire.ResourcesExceeded, "the AF has the %d subscriptions that it may (max_subscriptions)", s.MaxSubscriptions)
	}
	return nil
}
