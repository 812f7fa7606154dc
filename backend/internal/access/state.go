package access

import (
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/wire"
)

// NextState returns the Origin-State-Id for a backend that may have lost records. earlier may be zero.
func NextState(earlier backend.StateID) backend.StateID {
	return max(backend.StateID(base.StateID(time.Now())), earlier+1)
}

// StateOf returns a message's Origin-State-Id, or zero.
func StateOf(message wire.Frame) backend.StateID {
	state, _ := message.AVPs().Find(base.OriginStateID).Uint32()
	return backend.StateID(state)
}

// WithState appends an Origin-State-Id. M is clear, since the grammars of Ne and a2 do not list the AVP.
func WithState(message wire.Frame, state backend.StateID) wire.Frame {
	return wire.AppendUint32(message, base.OriginStateID, 0, uint32(state)).Seal()
}

// KeepsOrder reports whether a report is from a NACF whose times for one address never go back. Ours promises that, and
// is known by the clear M flag of its Origin-State-Id. Any other may mean a report that is older than its last.
func KeepsOrder(report wire.Frame) bool {
	state := report.AVPs().Find(base.OriginStateID)
	return state != nil && state.Flags()&wire.Mandatory == 0
}
