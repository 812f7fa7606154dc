// Package memory is the driver of a store whose only copy is its replica in memory.
package memory

import (
	"context"
	"time"

	"github.com/secant-dra/secant/internal/store/driver"
)

type memory struct{ opened time.Time }

// Open returns a driver that keeps nothing.
func Open() driver.Driver { return memory{time.Now()} }

func (memory) Load(context.Context, driver.Replica) error            { return nil }
func (memory) Commit(context.Context, []driver.Change, uint64) error { return nil }
func (memory) Close() error                                          { return nil }

func (m memory) Health() driver.Health {
	return driver.Health{Driver: driver.Memory, State: driver.OK, Since: m.opened}
}
