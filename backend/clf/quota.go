package clf

import (
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

// subscriptionCount counts an AF's subscriptions, from all of its hosts. It changes in the same write as they do.
type subscriptionCount struct {
	AF    string `cbor:"1,keyasint,omitzero"` // folded
	Count int    `cbor:"2,keyasint,omitzero"`
}

var subscriptionCounts = store.NewTable("tallies", func(k store.Key, t *subscriptionCount) store.Key { return k.Text(t.AF) })

func countSubscriptions(from store.Reader, af string) int {
	if held := subscriptionCounts.Get(from, store.Key(nil).Text(fold(af))); held != nil {
		return held.Count
	}
	return 0
}

func addToCount(tx *store.Tx, af string, change int) {
	if next := (&subscriptionCount{AF: fold(af), Count: countSubscriptions(tx, af) + change}); next.Count > 0 {
		subscriptionCounts.Put(tx, next)
	} else {
		subscriptionCounts.Delete(tx, next)
	}
}

func deleteSubscription(tx *store.Tx, ended *subscription) {
	if subscriptionOf(tx, ended.Subject, ended.Subscriber) != nil {
		subscriptions.Delete(tx, ended)
		addToCount(tx, ended.Subscriber.AF, -1)
	}
}

// checkQuota refuses a further subscription to an AF that has max_subscriptions. It may still renew those.
func (s *server) checkQuota(from store.Reader, about subject, who recipient) error {
	if countSubscriptions(from, who.AF) >= s.MaxSubscriptions && subscriptionOf(from, about, who) == nil {
		return wire.Errorf(wire.ResourcesExceeded, "the AF has the %d subscriptions that it may (max_subscriptions)",
			s.MaxSubscriptions)
	}
	return nil
}
