package backend

import (
	"errors"
	"fmt"

	"github.com/secant-dra/secant/internal/input"
)

// Problems collects faults in the settings and their files, so that one check reports them all. Keys are
// relative to the backend's entry, and the agent adds their file and line. It is not safe for concurrent use.
type Problems input.Problems

// NewProblems returns an empty collection, for the Site of a test. The zero Problems is not usable.
func NewProblems() Problems { return Problems(input.NewProblems()) }

// Under returns a view that adds to the same collection with keys below the given one, as in
// Under("buildings[%d]", 2).
func (p Problems) Under(keyFormat string, args ...any) Problems {
	return Problems(input.Problems(p).Under(keyFormat, args...))
}

// Errorf reports a fault in the setting with this key. An empty key blames the view's own.
func (p Problems) Errorf(key, format string, args ...any) {
	input.Problems(p).Errorf(key, format, args...)
}

// Warnf is Errorf for something that does not stop the agent.
func (p Problems) Warnf(key, format string, args ...any) {
	input.Problems(p).Warnf(key, format, args...)
}

// ErrorAt reports a fault in a file that the settings name. A line of zero blames the whole file.
func (p Problems) ErrorAt(file string, line int, format string, args ...any) {
	input.Problems(p).Add(input.Problem{File: file, Line: line, Message: fmt.Sprintf(format, args...)})
}

// Err returns the faults so far, one to a line, or nil if there are none but warnings.
func (p Problems) Err() error {
	var faults []error
	for _, each := range input.Problems(p).All() {
		if !each.Warning {
			faults = append(faults, errors.New(each.String()))
		}
	}
	return errors.Join(faults...)
}
