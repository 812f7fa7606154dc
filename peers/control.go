package peers

import (
	"errors"

	"github.com/secant-dra/secant/wire"
)

// Peers describes the peers.
func (m *Manager) Peers() []Status { return nil }

// SetMode sets a peer's mode.
func (m *Manager) SetMode(wire.Identity, Mode) error { return errors.ErrUnsupported }
