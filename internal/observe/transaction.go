package observe

import (
	"time"

	"github.com/secant-dra/secant/wire"
)

// Watcher receives the transactions that it asks for. Both methods run on the forwarding path, and must not block.
type Watcher interface {
	// Wants sees each request as it arrived, malformed ones too, and must not keep it.
	Wants(request *wire.Request, from wire.Identity) bool
	// Record gets a wanted transaction once all of its attempts have ended. It may keep it, but not change it.
	Record(*Transaction)
}

// Message is a frame as it crossed a link.
type Message struct {
	Time  time.Time
	Frame wire.Frame
}

// Transaction is the record of one request.
type Transaction struct {
	Client          wire.Identity // the peer or backend that it came from
	Request, Answer Message
	// Own is set if the agent gave the answer itself.
	Own bool

	// The routing decision. Action is empty if the request was refused.
	Route, Action string
	Candidates    []wire.Identity

	Attempts []*Attempt
}

// Size returns the bytes of all its frames.
func (t *Transaction) Size() int64 {
	size := len(t.Request.Frame) + len(t.Answer.Frame)
	for _, attempt := range t.Attempts {
		size += len(attempt.Request.Frame) + len(attempt.Answer.Frame)
	}
	return int64(size)
}

// Attempt is the request to one candidate, or one leg of a fan-out.
type Attempt struct {
	Server wire.Identity
	Link   wire.Identity // the server, or the agent in front of it
	// Request has no frame if it could not be sent, and Answer has none if Failure is set.
	Request, Answer Message
	Failure         Failure
}

// Failure names why a server gave no answer, such as "timed_out".
type Failure string

// TimedOut is the failure of a server that took a request, and did not answer it in time.
const TimedOut Failure = "timed_out"
