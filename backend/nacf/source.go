package nacf

import (
	"context"
	"slices"

	"github.com/secant-dra/secant/internal/store/dataset"
)

// source is a feed of bindings. It changes them only through the binder, under its own sourceName.
type source interface {
	// load takes the source's settings from a plan, and returns once the store agrees with the source.
	// It is called at the start, for each reload and after a restore.
	load(ctx context.Context, from *plan) error
	// run follows the source until ctx ends.
	run(ctx context.Context)
	// close releases what load has opened.
	close()
	// states describes the source's files or feeds. It is quick, and never waits.
	states() []dataset.Source
}

// passiveSource is embedded by a source that has nothing to load, follow or release.
type passiveSource struct{}

func (passiveSource) load(context.Context, *plan) error { return nil }
func (passiveSource) run(context.Context)               {}
func (passiveSource) states() []dataset.Source          { return nil }
func (passiveSource) close()                            {}

// sourceName is stored with a binding, so that each source can withdraw its own and no other's.
type sourceName string

const (
	fromFile     sourceName = "file"
	fromKea      sourceName = "kea"
	fromOperator sourceName = "operator"
	fromCall     sourceName = "call"
)

// outranks puts a lease before a planned row, an operator's change before both, and a Go call before all.
func (s sourceName) outranks(other sourceName) bool {
	order := []sourceName{fromFile, fromKea, fromOperator, fromCall}
	return slices.Index(order, s) > slices.Index(order, other)
}
