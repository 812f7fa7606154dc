package nacf

import "github.com/secant-dra/secant/internal/store"

// StoreHealth implements store.Owner.
func (s *server) StoreHealth() store.Health { return s.ledger.records.Health() }
