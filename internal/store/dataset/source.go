package dataset

import "time"

// Source is the state of a file or feed from which records come.
type Source struct {
	Name     string      `json:"name"` // the key that configures it, such as kea or lines
	File     string      `json:"file,omitempty"`
	State    SourceState `json:"state"`
	Cause    string      `json:"cause,omitempty"` // of any state but SourceOK
	LastNews time.Time   `json:"last_news,omitzero"`
	Records  int         `json:"records"`
	Skipped  int         `json:"skipped"` // rows that gave no record
}

// SourceState tells whether a source can be believed in what it lacks.
type SourceState string

// The states of a source.
const (
	SourceOK     SourceState = "ok"
	SourceUnread SourceState = "unread"
	SourceFaulty SourceState = "faulty"
)

// Sourced is a backend or table whose records come from files or feeds.
type Sourced interface {
	// Sources is quick, and never waits for a source.
	Sources() []Source
}
