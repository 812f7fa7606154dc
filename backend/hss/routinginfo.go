package hss

import (
	"cmp"
	"context"
	"errors"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/slh"
)

// featureListID is SLh's only list, which defines no feature (clauses 6.4.10 and 6.4.11).
const featureListID = 1

// Serve implements backend.Backend.
func (s *server) Serve(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	p := s.latest.Load()
	rir, fault := slh.ParseRIR(p.dictionary, request.Frame)
	if fault == nil {
		fault = p.authorize(request.Sender)
	}
	var ria slh.RIA
	if fault == nil {
		view, err := s.records.Read(ctx)
		if cluster.NeedsLog(err) {
			return nil, err
		}
		fault, _ = errors.AsType[*wire.Error](cluster.Refusal(request, err))
		if fault == nil {
			ria, fault = p.routingInfo(view, rir)
		}
	}
	// A refusal is built here, not by the agent, so that it has the features too.
	if fault != nil {
		ria.Status = codec.Status{Result: fault.Result, ErrorMessage: fault.Message, Failed: fault.Failed}
	}
	ria.Origin = p.origin
	if len(rir.Features) > 0 {
		ria.Features = []slh.Features{{Vendor: wire.Vendor3GPP, ListID: featureListID}}
	}
	return ria.EncodeIn(request.Buffer, &request.Request), nil
}

// authorize is the first step of 3GPP TS 29.173 clause 5.2.1.2. It comes before the store is read,
// so that a stranger gets the same answer whatever state that is in.
func (p *plan) authorize(sender backend.Sender) *wire.Error {
	switch {
	case sender.Realm == "":
		return wire.Errorf(wire.UnauthorizedRequestingNetwork,
			"the link that the request came on may not speak for its Origin-Host and Origin-Realm")
	case !wire.MatchesAny(p.Networks, sender.Realm):
		return wire.Errorf(wire.UnauthorizedRequestingNetwork, "this Origin-Realm may not ask for location information")
	default:
		return nil
	}
}

// routingInfo is the rest of that clause.
func (p *plan) routingInfo(from store.Reader, rir slh.RIR) (slh.RIA, *wire.Error) {
	user := p.find(from, rir)
	if user == nil && p.isFaulty {
		return slh.RIA{}, wire.Errorf(wire.UnableToComply, "the subscriber is not found, but the file has lost many rows")
	}
	if user == nil {
		return slh.RIA{}, wire.Errorf(wire.UserUnknown, "no subscriber has this identity")
	}
	if len(user.Nodes) == 0 {
		return slh.RIA{}, wire.Errorf(wire.AbsentUser, "no node serves the subscriber")
	}

	ria := slh.RIA{
		Status:       codec.Status{Result: wire.Success},
		ServingNodes: user.Nodes,
		LMSI:         user.LMSI,
		GMLCAddress:  cmp.Or(user.HomeGMLC, p.GMLCAddress),
		PPRAddress:   user.PPR,
	}
	// The answer has the identity that the request lacks, and never neither (table 5.2.1.1/2).
	if rir.UserName != "" {
		ria.MSISDN = user.MSISDN
	}
	if rir.MSISDN != 0 || ria.MSISDN == 0 {
		ria.IMSI = user.IMSI
	}
	return ria, nil
}

// find returns the subscriber who has every identity in the request: a guess could locate the wrong person.
func (p *plan) find(from store.Reader, rir slh.RIR) *subscriber {
	if rir.UserName == "" {
		if owners := p.subscribers.Find(from, "msisdn", rir.MSISDN.String()); len(owners) > 0 {
			return owners[0]
		}
		return nil
	}
	user := p.subscribers.Get(from, rir.IMSI().String())
	if user == nil || rir.MSISDN != 0 && rir.MSISDN != user.MSISDN {
		return nil
	}
	return user
}
