package dataset

// SessionHealth tells how far a CLF's sessions can be believed.
type SessionHealth struct {
	// These count sessions as they are now.
	Unconfirmed int `json:"unconfirmed"` // due for a check that has not confirmed them
	Expired     int `json:"expired"`     // no longer given out, and waiting for their NACF's word
	NoLine      int `json:"no_line"`     // on a line that is not known, so with no location

	// These count what this node has seen since it started.
	LateBinds         uint64 `json:"late_binds"` // refused as being about an earlier session
	LateUnbinds       uint64 `json:"late_unbinds"`
	ChecksConfirmed   uint64 `json:"checks_confirmed"`
	ChecksEnded       uint64 `json:"checks_ended"`
	ChecksUnconfirmed uint64 `json:"checks_unconfirmed"`
}

// SessionKeeper is a backend that has sessions.
type SessionKeeper interface {
	// SessionHealth is quick, whatever their number.
	SessionHealth() SessionHealth
}
