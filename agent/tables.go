package agent

import (
	"context"
	"log/slog"

	"github.com/secant-dra/secant/internal/dataset"
	"github.com/secant-dra/secant/wire"
)

// Tables returns the lookup tables, by name.
func (a *Agent) Tables() []dataset.Editable { return nil }

// Coverage says which ranges of an address table hold the key, and where they overlap.
func (a *Agent) Coverage(table string, key wire.AddressKey) (Coverage, error) {
	return Coverage{}, dataset.ErrNotFound
}

// tableChanges keeps the rows that were changed through the API, and lays them over the files' rows.
type tableChanges struct{}

func (c *tableChanges) open(ctx context.Context, plan *Plan, logger *slog.Logger) error { return nil }

func (c *tableChanges) carryOver(ctx context.Context, next *Plan, swap func()) error {
	swap()
	return nil
}

func (c *tableChanges) close() error { return nil }
