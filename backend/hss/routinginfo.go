package hss

import (
	"cmp"
	"context"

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
	if fault != nil {
		return nil, fault
	}
	view, err := s.records.Read(ctx)
	if err != nil {
		return nil, cluster.Refusal(request, err)
	}
	ria := p.routingInfo(view, rir, request.Sender)
	ria.Origin = p.origin
	if len(rir.Features) > 0 {
		ria.Features = []slh.Features{{Vendor: wire.Vendor3GPP, ListID: featureListID}}
	}
	return ria.EncodeIn(request.Buffer, &request.Request), nil
}

// routingInfo follows 3GPP TS 29.173 clause 5.2.1.2.
func (p *plan) routingInfo(from store.Reader, rir slh.RIR, sender backend.Sender) slh.RIA {
	switch {
	case sender.Realm == "":
		return refusal(wire.UnauthorizedRequestingNetwork, "the link that the request came on may not speak for its Origin-Host and Origin-Realm")
	case !wire.MatchesAny(p.Networks, sender.Realm):
		return refusal(wire.UnauthorizedRequestingNetwork, "this Origin-Realm may not ask for location information")
	}
	user := p.find(from, rir)
	if user == nil {
		return refusal(wire.UserUnknown, "no subscriber has this identity")
	}
	if len(user.Nodes) == 0 {
		return refusal(wire.AbsentUser, "no node serves the subscriber")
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
	return ria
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

func refusal(result wire.Result, message string) slh.RIA {
	return slh.RIA{Status: codec.Status{Result: result, ErrorMessage: message}}
}
