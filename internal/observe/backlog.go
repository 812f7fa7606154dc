package observe

// Backlog is a snapshot of something that peers can make grow: a queue, or a table of recent events.
type Backlog struct {
	Name   string
	Length int
	Limit  int // zero if only time or the number of addresses bounds it
	// Dropped counts what found no room, and Superseded what left early because a later item says as much.
	Dropped, Superseded uint64
}

// BacklogHolder is a backend that has backlogs.
type BacklogHolder interface {
	// Backlogs is quick, whatever their lengths.
	Backlogs() []Backlog
}
