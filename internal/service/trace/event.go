// Package trace shows live transactions to an operator: it selects them, queues them for a reader, and
// decodes them there.
package trace

import (
	"time"

	"github.com/secant-dra/secant/internal/diameter/render"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Event is one finished transaction.
type Event struct {
	// Dropped counts the events that were lost since the one before, because the reader was slow.
	Dropped uint64 `json:"dropped,omitempty"`

	Agent   wire.Identity `json:"agent"`
	Client  wire.Identity `json:"client"`
	Request Message       `json:"request"`
	Answer  Message       `json:"answer"`
	// Own is set if the agent gave the answer itself.
	Own bool `json:"own,omitempty"`

	// The routing decision. Action is empty if the request was refused.
	Route      string          `json:"route,omitempty"`
	Action     string          `json:"action,omitempty"`
	Candidates []wire.Identity `json:"candidates,omitempty"`
	Attempts   []Attempt       `json:"attempts,omitempty"`
}

// Attempt is the request to one candidate, or one leg of a fan-out.
type Attempt struct {
	Server wire.Identity `json:"server"`
	Link   wire.Identity `json:"link,omitempty"` // the server, or the agent in front of it
	// Request is nil if it could not be sent, and Answer is nil if Failure says why there is none.
	Request *Message        `json:"request,omitempty"`
	Answer  *Message        `json:"answer,omitempty"`
	Failure observe.Failure `json:"setback,omitempty"`
}

// Message is a frame as it crossed a link, decoded and raw.
type Message struct {
	Time time.Time `json:"time"`
	render.Message
	Raw []byte `json:"raw"` // with any secret key blanked
}

func newEvent(agent wire.Identity, dictionary *codec.Dictionary, t *observe.Transaction) Event {
	decode := func(m observe.Message) Message {
		return Message{Time: m.Time, Message: render.Frame(dictionary, m.Frame), Raw: render.Blank(dictionary, m.Frame)}
	}
	decodeAny := func(m observe.Message) *Message {
		if len(m.Frame) == 0 {
			return nil
		}
		return new(decode(m))
	}
	event := Event{
		Agent: agent, Client: t.Client, Request: decode(t.Request), Answer: decode(t.Answer), Own: t.Own,
		Route: t.Route, Action: t.Action, Candidates: t.Candidates,
	}
	for _, try := range t.Attempts {
		event.Attempts = append(event.Attempts,
			Attempt{try.Server, try.Link, decodeAny(try.Request), decodeAny(try.Answer), try.Failure})
	}
	return event
}
