package clf

import (
	"context"
	"strings"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

// bind takes a bind indication (Q.3231 clause 8.2.1.3, TS 183 059-1 clause 5.2.1).
func (s *server) bind(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	indication, refusal := ne.ParseBind(s.dictionary, request.Frame)
	if refusal != nil {
		return nil, refusal
	}
	var on *line
	var locationData []byte
	err := s.write(ctx, func(s *server, tx *store.Tx) (err error) {
		on = s.lines.of(tx, indication.LogicalAccessID)
		if locationData, err = on.data(); err != nil {
			return err
		}
		bound := sessionFrom(indication.Binding, detached(indication.Origin), indication.Interface).on(on)
		s.deferToLeadingFile(tx, bound)
		s.replace(tx, bound.Address, bound.Ports, bound)
		s.indicateMobility(tx, bound, on)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return ne.BindAnswer{
		Status: s.success(), TFTPServer: on.tftpServer, ACSServer: on.acsServer,
		LocationData: locationData, SIPOutboundProxy: on.sipProxy, SADSID: on.sadsID,
	}.Encode(&request.Request), nil
}

// unbind takes an unbind indication (Q.3231 clause 8.2.2.3).
func (s *server) unbind(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	indication, refusal := ne.ParseUnbind(s.dictionary, request.Frame)
	if refusal != nil {
		return nil, refusal
	}
	// Even an unknown address is written, since a bind query for it may be under way.
	var known bool
	err := s.write(ctx, func(s *server, tx *store.Tx) error {
		known = s.replace(tx, addressOf(indication.Address), portsOf(indication.Ports), nil)
		return nil
	})
	if err != nil {
		return nil, err
	}
	// Another node may have applied the first copy, and only that node remembers its answer.
	mayBeDone := s.records.Shared() && request.Frame.Flags()&wire.FlagRetransmitted != 0
	if !known && !mayBeDone {
		return nil, noSession()
	}
	return ne.Answer{Status: s.success()}.Encode(&request.Request), nil
}

func sessionFrom(binding ne.Binding, nacf wire.Origin, on ne.Interface) *session {
	return &session{
		Address: addressOf(binding.Address), Ports: portsOf(binding.Ports),
		Line: binding.LogicalAccessID, Physical: binding.PhysicalAccessID,
		TerminalType: binding.TerminalType, Network: binding.AccessNetwork,
		NACF: nacf, Interface: on,
	}
}

// replace is the one way that sessions change. It removes those that hold any of these ports, adds
// bound unless it is nil, and queues all that follows from that. It reports whether it removed any.
func (s *server) replace(tx *store.Tx, at address, held ports, bound *session) bool {
	supersedeQueries(tx, at, held)
	removed := sessionsAt(tx, at, held)
	watched := watchedWithin(tx, at)
	changes := changesOf(tx, removed, bound)

	for _, old := range removed {
		sessions.Delete(tx, old)
		if bound == nil || bound.Line != old.Line {
			s.release(tx, old)
		}
	}
	if bound != nil {
		putSession(tx, bound)
		s.markIfStale(tx, bound)
	}

	s.notifyByAddress(tx, watched, removed, bound)
	for _, each := range changes {
		s.notifyByUser(tx, each)
		s.notifyStanding(tx, each)
	}
	for _, old := range removed {
		endSubscriptionsToUser(tx, old.User)
	}
	return len(removed) > 0
}

// release has policy control clear a session's resources (Q.3231 clauses 8.2.1.3 and 8.2.2.3).
func (s *server) release(tx *store.Tx, old *session) {
	if s.Policy == nil {
		return
	}
	to := s.Policy.recipient("")
	s.enqueue(tx, notification{To: to, Session: old.Address, Request: ne.Release{
		Envelope: s.source.Envelope(to.Realm, to.Host), Address: old.Address.wire(), Ports: old.Ports.share(),
		LogicalAccessID: old.Line, UserName: old.User,
	}.Encode()})
}

// indicateMobility gives the NACF the line's mobility service parameters (Q.3231 clause 8.2.4.2).
func (s *server) indicateMobility(tx *store.Tx, bound *session, on *line) {
	if len(on.mobility) == 0 || bound.Interface != ne.Ne || bound.NACF.Host == "" {
		return
	}
	to := recipient{Host: bound.NACF.Host, Realm: bound.NACF.Realm}
	s.enqueue(tx, notification{To: to, Session: bound.Address, Request: ne.Mobility{
		Envelope: s.source.Envelope(to.Realm, to.Host),
		UserName: bound.User, Address: bound.Address.wire(), LogicalAccessID: bound.Line, Parameters: on.mobility,
	}.Encode()})
}

// detached copies an origin out of its envelope, the rest of which a stored record should not hold on to.
func detached(origin wire.Origin) wire.Origin {
	host, realm := strings.Clone(string(origin.Host)), strings.Clone(string(origin.Realm))
	return wire.Origin{Host: wire.Identity(host), Realm: wire.Realm(realm)}
}
