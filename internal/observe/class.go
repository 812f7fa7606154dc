package observe

import "github.com/secant-dra/secant/wire"

// Class sorts results into a few kinds, so that their series can exist before any traffic. The status, the
// metrics and the spans all use it to decide what is an error.
type Class string

// The classes, as the metrics spell them.
const (
	Succeeded  Class = "success"
	Redirected Class = "redirect"
	NotFound   Class = "not_found" // a valid answer that the subscriber is unknown or absent
	Failed     Class = "error"
)

// ClassOf returns the class of an answer with this result.
func ClassOf(result wire.Result) Class {
	switch {
	case result.IsSuccess(), result.Code()/1000 == 1: // RFC 6733 section 7.1.1: informational, and so no failure
		return Succeeded
	case result == wire.RedirectIndication:
		return Redirected
	case result.Is(wire.UserUnknown), result.Is(wire.AbsentUser), result.Is(wire.UserDataNotAvailable):
		return NotFound
	}
	return Failed
}
