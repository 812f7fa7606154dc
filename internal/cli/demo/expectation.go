package demo

import (
	"fmt"
	"slices"
	"strings"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/internal/diameter/render"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// expectation is what a message must hold, given the network's files. The report shows the real message, and where it
// differs.
type expectation struct {
	from       wire.Identity
	result     wire.Result // zero for a request
	values     []string    // each is part of some AVP's value
	candidates int         // zero for any number
}

func (e expectation) faults(from wire.Identity, message wire.Frame, routing agent.Explanation) []string {
	var faults []string
	if !from.Equal(e.from) {
		faults = append(faults, fmt.Sprintf("it came from %s: expected %s", from, e.from))
	}
	if result := message.Result(); result != e.result {
		faults = append(faults, fmt.Sprintf("the result is %s: expected %s", result, e.result))
	}
	if count := len(routing.Candidates); e.candidates != 0 && count != e.candidates {
		faults = append(faults, fmt.Sprintf("the number of servers asked is %d: expected %d", count, e.candidates))
	}
	avps := notableAVPs(render.Frame(codec.Standard(), message).AVPs)
	for _, value := range e.values {
		if !slices.ContainsFunc(avps, func(avp render.AVP) bool { return strings.Contains(avp.Value, value) }) {
			faults = append(faults, fmt.Sprintf("no AVP holds %q", value))
		}
	}
	return faults
}
