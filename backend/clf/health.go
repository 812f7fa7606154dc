package clf

import "github.com/secant-dra/secant/internal/store"

// StoreHealth implements store.Owner.
func (s *state) StoreHealth() store.Health { return s.records.Health() }
