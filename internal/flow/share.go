package flow

import "github.com/secant-dra/secant/wire"

// Share returns how much of a limit a request of this priority may fill, so that the less urgent are
// refused first. The default gets exactly the limit, the least half of it, and the top a quarter more.
func Share(priority wire.Priority, limit int) int {
	switch steps := int64(priority) - int64(wire.DefaultPriority); {
	case steps < 0:
		return limit + int((int64(limit)*-steps+39)/40)
	case steps > 0:
		return limit - int(int64(limit)*steps/10)
	default:
		return limit
	}
}
