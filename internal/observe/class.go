package observe

import "github.com/secant-dra/secant/wire"

// Class sorts results into the few kinds that an alert can watch from zero. The status, the metrics
// and the spans all take their idea of an error from here.
type Class string

// The classes, as the metrics spell them.
const (
	Succeeded  Class = "success"
	Redirected Class = "redirect"
	NotFound   Class = "not_found" // a sound answer about a subscriber who is not there
	Failed     Class = "error"
)

// ClassOf returns the class of an answer with this result.
func ClassOf(result wire.Result) Class {
	switch {
	case result.IsSuccess(), result.Code()/1000 == 1: // RFC 6733 section 7.1.1: a further round is no failure
		return Succeeded
	case result == wire.RedirectIndication:
		return Redirected
	case result.Is(wire.UserUnknown), result.Is(wire.AbsentUser), result.Is(wire.UserDataNotAvailable):
		return NotFound
	}
	return Failed
}
