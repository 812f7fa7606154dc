package clf

import (
	"cmp"
	"context"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

// bindQueryResult is what came of a bind information query.
type bindQueryResult struct {
	result wire.Result
	from   wire.Identity
	state  backend.StateID
	found  *session    // holds what was asked about
	fault  *wire.Error // why found is nil
}

// bindQuery writes a bind information query (Q.3231 clause 8.2.3.2).
func (s *state) bindQuery(to wire.Origin, on ne.Interface, about subject, sequence uint64) wire.Frame {
	query := ne.BindQuery{Envelope: s.source.Envelope(to.Realm, to.Host), Interface: on, Address: about.Address.wire()}
	query.EndToEnd = s.source.EndToEnd(sequence)
	if about.Ports != allPorts() {
		query.Port = &about.Ports.First
	}
	return access.WithState(query.Encode(), s.nodes.Load().own.State)
}

// ask sends a bind query, which hosts may answer, and reads the answer.
func (s *state) ask(ctx context.Context, query wire.Frame, about subject, hosts []wire.Pattern) bindQueryResult {
	var frame wire.Frame
	var err error
	on := ne.InterfaceOf(query)
	if s.host.Ask != nil {
		frame, err = s.host.Ask(ctx, query, hosts)
	} else {
		frame, err = s.host.Send(ctx, query)
	}
	if err != nil {
		return bindQueryResult{result: wire.UnableToDeliver, fault: notAvailable("the bind query was not sent: %v", err)}
	}
	answer, malformed := ne.ParseBindQueryAnswer(frame)
	got := bindQueryResult{result: answer.Result, from: answer.Origin.Host, state: access.StateOf(frame)}
	switch {
	case answer.Result.Is(wire.UserUnknown):
		got.fault = noSession()
	case answer.Result == wire.UnableToComply && about.Ports == allPorts():
		// This is how a NACF says that the address is shared, and asking again would not help.
		got.fault = wire.Errorf(wire.UnableToComply, "the bind query was answered %s", answer.Result)
	case !answer.Result.IsSuccess():
		got.fault = notAvailable("the bind query was answered %s", answer.Result)
	case malformed != nil:
		got.fault = notAvailable("the answer to the bind query is malformed: %s", malformed.Message)
	case answer.LogicalAccessID == "" || answer.Origin.Host == "":
		got.fault = notAvailable("the answer to the bind query names no line, or no Origin-Host")
	default:
		got.found, got.fault = sessionIn(answer, on, about)
	}
	if got.found == nil && !got.result.IsProtocolError() {
		s.noteRefusal(ctx, got)
	}
	return got
}

func sessionIn(answer ne.BindQueryAnswer, on ne.Interface, about subject) (*session, *wire.Error) {
	if answer.IPv6.IsValid() && about.Address.Prefix.Addr().Is6() {
		answer.Address.Prefix, answer.Ports = answer.IPv6, ne.Ports{}
	}
	answer.Address.Prefix = cmp.Or(answer.Address.Prefix, about.Address.Prefix)
	answer.Address.Realm = cmp.Or(answer.Address.Realm, about.Address.Realm)
	found := sessionFrom(answer.Binding, answer.Times, answer.Origin, on)
	if !found.Address.contains(about.Address) || !found.Ports.overlaps(about.Ports) {
		return nil, notAvailable("the answer to the bind query is about another address, address realm or port")
	}
	return found, nil
}

func notAvailable(format string, args ...any) *wire.Error {
	return wire.Errorf(wire.UserDataNotAvailable, format, args...)
}

// err returns the fault as an error, which is nil if a session was found.
func (r bindQueryResult) err() error {
	if r.found != nil {
		return nil
	}
	return r.fault
}
