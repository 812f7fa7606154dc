package nacf

import (
	"context"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// mobilityGrace is how long parameters wait for their binding. They follow a user's authentication,
// which may come before the address is allocated.
const mobilityGrace = 10 * time.Minute

// mobility is what a CLF has said of the user of an address.
type mobility struct {
	Address         e2.Address `cbor:"1,keyasint,omitzero"`
	LogicalAccessID string     `cbor:"2,keyasint,omitzero"` // may be empty
	UserName        string     `cbor:"3,keyasint,omitzero"`
	Parameters      []byte     `cbor:"4,keyasint,omitzero"` // holds keys: never log it
	Expires         time.Time  `cbor:"5,keyasint,omitzero"` // zero once it is known to have a binding, with which it then ends
}

var (
	mobilityByExpiry = store.NewIndex("expiry", func(k store.Key, m *mobility) store.Key { return sweep.ExpiryKey(k, m.Expires) })
	mobilities       = store.NewTable("mobility", func(k store.Key, m *mobility) store.Key {
		return addressKey(k, m.Address).Text(m.LogicalAccessID)
	}, mobilityByExpiry)
)

// acceptMobility serves a mobility service parameters indication (clause 8.2.4.3).
func (s *server) acceptMobility(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	indication, refusal := ne.ParseMobility(s.binder.plan.Load().dictionary, request.Frame)
	if refusal != nil {
		return nil, refusal
	}
	err := s.binder.records.Write(ctx, func(tx *store.Tx) error {
		now := time.Now()
		given := &mobility{
			Address: indication.Address, LogicalAccessID: indication.LogicalAccessID,
			UserName: indication.UserName, Parameters: indication.Parameters, Expires: now.Add(mobilityGrace),
		}
		if held := given.holder(tx, now); held != nil {
			given.Address, given.Expires = held.Address, time.Time{}
		}
		mobilities.Put(tx, given)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return ne.Answer{Status: codec.Status{Result: wire.Success, Origin: s.origin}}.Encode(&request.Request), nil
}

func (m *mobility) concerns(b *binding) bool {
	return m.LogicalAccessID == "" || m.LogicalAccessID == b.LogicalAccessID
}

func (m *mobility) holder(from store.Reader, now time.Time) *binding {
	found := holders(from, m.Address, nil, now)
	if i := slices.IndexFunc(found, m.concerns); i >= 0 {
		return found[i]
	}
	return nil
}

// reviewMobility keeps parameters whose grace is over only if their binding has come.
func reviewMobility(tx *store.Tx, waiting *mobility) {
	mobilities.Delete(tx, waiting)
	held := waiting.holder(tx, time.Now())
	if held != nil && mobilities.Get(tx, addressKey(nil, held.Address).Text(waiting.LogicalAccessID)) == nil {
		kept := *waiting
		kept.Address, kept.Expires = held.Address, time.Time{}
		mobilities.Put(tx, &kept)
	}
}

func forgetMobility(tx *store.Tx, ended *binding) {
	for each := range mobilities.Scan(tx, addressKey(nil, ended.Address)) {
		if each.concerns(ended) {
			mobilities.Delete(tx, each)
		}
	}
}

// findMobility looks under the address as given, where parameters wait, and then under its binding's prefix.
func findMobility(from store.Reader, address e2.Address, line string) *mobility {
	places := []e2.Address{address}
	if held := (&mobility{Address: address, LogicalAccessID: line}).holder(from, time.Now()); held != nil {
		places = append(places, held.Address)
	}
	for _, named := range []string{line, ""} {
		for _, place := range places {
			if found := mobilities.Get(from, addressKey(nil, place).Text(named)); found != nil {
				return found
			}
		}
	}
	return nil
}
