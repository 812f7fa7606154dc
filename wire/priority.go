package wire

// Priority is a request's DRMP value (RFC 7944). The lower, the more urgent.
type Priority uint8

// The ends of the scale, and the priority of a request that states none.
const (
	TopPriority     Priority = 0
	DefaultPriority Priority = 10
	LeastPriority   Priority = 15
)

// Priority returns the request's DRMP value. One that is absent or off the scale counts as the default.
func (r *Request) Priority() Priority {
	if value, ok := r.avp(r.priority).Uint32(); ok && value <= uint32(LeastPriority) {
		return Priority(value)
	}
	return DefaultPriority
}
