package agent

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/secant-dra/secant/agent/internal/tablerows"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
)

// tableChanges keeps the rows that were changed through the API.
type tableChanges struct {
	keeper *tablerows.Keeper // nil until it is opened
}

// Tables returns the lookup tables, by name.
func (a *Agent) Tables() []dataset.Editable { return a.tableChanges.keeper.Tables() }

// TablesHealth returns the state of the store that keeps the tables' changes.
func (a *Agent) TablesHealth() store.Health { return a.tableChanges.keeper.Health() }

func (c *tableChanges) open(ctx context.Context, plan *Plan, logger *slog.Logger) (err error) {
	if c.keeper, err = tablerows.Open(ctx, plan.store, plan.router, logger); err != nil {
		return fmt.Errorf("the tables' store: %w", err)
	}
	return nil
}

// carryOver lays the changes over the next plan's tables, and calls swap before any other can be made.
func (c *tableChanges) carryOver(ctx context.Context, next *Plan, swap func()) error {
	if c.keeper == nil {
		swap()
		return nil
	}
	return c.keeper.MoveTo(ctx, next.store, next.router, swap)
}

func (c *tableChanges) close() error {
	if c.keeper == nil {
		return nil
	}
	return c.keeper.Close()
}
