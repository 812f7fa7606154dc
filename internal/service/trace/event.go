// Package trace shows live transactions to an operator: it selects them, queues them for a reader, and
// decodes them there.
package trace

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/secant-dra/secant/internal/diameter/capture"
	"github.com/secant-dra/secant/internal/diameter/render"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Event is one finished transaction.
type Event struct {
	// Dropped counts the events that were lost since the one before, because the reader was slow.
	Dropped uint64 `json:"dropped,omitempty"`

	Agent  wire.Identity `json:"agent"`
	Client wire.Identity `json:"client"`
	// Key is the address, user or line that the request is about.
	Key     string  `json:"key,omitempty"`
	Request Message `json:"request"`
	Answer  Message `json:"answer"`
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
	decodeIfPresent := func(m observe.Message) *Message {
		if len(m.Frame) == 0 {
			return nil
		}
		return new(decode(m))
	}
	event := Event{
		Agent: agent, Client: t.Client, Request: decode(t.Request), Answer: decode(t.Answer), Own: t.Own,
		Route: t.Route, Action: t.Action, Candidates: t.Candidates, Key: keyOf(t.Request.Frame),
	}
	for _, attempt := range t.Attempts {
		event.Attempts = append(event.Attempts,
			Attempt{attempt.Server, attempt.Link, decodeIfPresent(attempt.Request), decodeIfPresent(attempt.Answer), attempt.Failure})
	}
	return event
}

func keyOf(frame wire.Frame) string {
	var request wire.Request
	_ = request.Scan(frame) // what comes before a fault is enough
	var parts []string
	if key, _ := request.AddressKey(); key.Prefix.IsSingleIP() {
		parts = append(parts, key.Prefix.Addr().String())
	} else if key.Prefix.IsValid() {
		parts = append(parts, key.Prefix.String())
	}
	for _, key := range request.AllUserKeys(nil) {
		parts = append(parts, cmp.Or(string(key.Name), key.IMSI.String(), key.MSISDN.String()))
	}
	if len(parts) == 0 {
		parts = append(parts, string(lineIn(frame)))
	}
	const longest = 100 // characters
	return fmt.Sprintf("%.*s", longest, render.Escape(strings.Join(parts, ", ")))
}

// Summary returns the transaction in one line that is safe to print on a terminal.
func (e *Event) Summary() string {
	line := fmt.Sprintf("%s %s (%s) from %s: %s", e.Request.Time.Local().Format("15:04:05.000"),
		e.Request.Command, e.Request.Application, e.Client, e.Answer.result())
	switch host := e.Answer.value(wire.OriginHost); {
	case e.Own:
		line += " from the agent"
	case host != "":
		line += " from " + host
	}
	if e.Key != "" {
		line += " for " + e.Key
	}
	line += " in " + latency(&e.Request, &e.Answer)
	if e.Route != "" {
		line += ", route " + e.Route
	}
	if why := e.Answer.value(wire.ErrorMessage); why != "" {
		line += ": " + strings.TrimPrefix(why, "route "+e.Route+": ")
	}
	return render.Escape(line)
}

// Text returns the summary and the details, with the servers' messages if asked.
func (e *Event) Text(withAttempts bool) string {
	var text strings.Builder
	line := func(format string, args ...any) {
		text.WriteString("  " + render.Escape(fmt.Sprintf(format, args...)) + "\n")
	}
	decoded := func(m *Message, indent string) {
		for row := range strings.Lines(m.String()) {
			text.WriteString(indent + row)
		}
	}
	text.WriteString(e.Summary() + "\n")
	decoded(&e.Request, "  ")
	line("%s", e.decision())
	for _, attempt := range e.Attempts {
		server := string(attempt.Server)
		if attempt.Link != "" && !attempt.Link.Equal(attempt.Server) {
			server += " via " + string(attempt.Link)
		}
		switch {
		case attempt.Request == nil:
			line("could not ask %s: %s", server, attempt.Failure)
		case attempt.Answer == nil:
			line("asked %s: no answer, %s", server, attempt.Failure)
		default:
			line("asked %s: %s in %s", server, attempt.Answer.result(), latency(attempt.Request, attempt.Answer))
		}
		for _, m := range []*Message{attempt.Request, attempt.Answer} {
			if withAttempts && m != nil {
				decoded(m, "    ")
			}
		}
	}
	decoded(&e.Answer, "  ")
	return text.String()
}

func (e *Event) decision() string {
	route := "no route"
	if e.Route != "" {
		route = "route " + e.Route
	}
	if e.Action == "" {
		return route + ": refused"
	}
	names := make([]string, len(e.Candidates))
	for i, candidate := range e.Candidates {
		names[i] = string(candidate)
	}
	return fmt.Sprintf("%s: %s to %s", route, e.Action, strings.Join(names, ", "))
}

// Capture writes the transaction's messages in the order of their times.
func (e *Event) Capture(packets *capture.Writer) error {
	type crossing struct {
		*Message
		peer wire.Identity
		way  capture.Direction
	}
	all := []crossing{{&e.Request, e.Client, capture.Received}}
	for _, attempt := range e.Attempts {
		all = append(all, crossing{attempt.Request, attempt.Link, capture.Sent})
		all = append(all, crossing{attempt.Answer, attempt.Link, capture.Received})
	}
	all = append(all, crossing{&e.Answer, e.Client, capture.Sent})
	all = slices.DeleteFunc(all, func(c crossing) bool { return c.Message == nil })
	slices.SortStableFunc(all, func(a, b crossing) int { return a.Time.Compare(b.Time) })
	for _, c := range all {
		if err := packets.Write(c.Time, c.peer, c.way, c.Raw); err != nil {
			return err
		}
	}
	return nil
}

func (m *Message) result() string {
	if m.Result == nil {
		return "no result"
	}
	return wire.Experimental(m.Result.Vendor, m.Result.Code).String()
}

func (m *Message) value(id wire.AVPID) string {
	for _, avp := range m.AVPs {
		if wire.NewAVPID(avp.Code, avp.Vendor) == id {
			return avp.Value
		}
	}
	return ""
}

func latency(request, answer *Message) string {
	return fmt.Sprintf("%.2f ms", float64(answer.Time.Sub(request.Time))/float64(time.Millisecond))
}
