package policy

import (
	"slices"

	"github.com/secant-dra/secant/wire"
)

// maxKept is the largest buffer that a Scratch keeps for the next message.
const maxKept = 64 << 10

// Scratch is the storage in which one goroutine's messages are edited. Its zero value is ready.
type Scratch struct{ work, received, answer []byte }

func emptied(buffer []byte) []byte {
	if cap(buffer) > maxKept {
		return nil
	}
	return buffer[:0]
}

// keep stores the frame that was just written in work in holder, whose old storage becomes the next work buffer.
func (s *Scratch) keep(frame []byte, holder *[]byte) wire.Frame {
	s.work, *holder = emptied(*holder), frame
	return frame
}

// copyBack moves the frame that was just written in work to the original's storage.
func (s *Scratch) copyBack(frame []byte, original wire.Frame) wire.Frame {
	s.work = emptied(frame)
	return append(original[:0], frame...)
}

// hiderFor returns the first rule that hides the network from this peer, or nil. Nothing is hidden
// from a backend, which must see real names to know whom it trusts.
func (s *Set) hiderFor(peer wire.Identity) *rule {
	if s == nil {
		return nil
	}
	for _, r := range s.hiders {
		if r.hider.HidesFrom(peer) && !slices.ContainsFunc(s.backends, peer.Equal) {
			return r
		}
	}
	return nil
}

// Restore puts back the names that were hidden from a request's sender, in that frame's own storage.
// It comes before any check of the request, or a pseudonym could pass where its host may not.
func (s *Set) Restore(request *wire.Request, source Source, scratch *Scratch) *wire.Error {
	r := s.hiderFor(source.Peer)
	if r == nil {
		return nil
	}
	if source.Why != nil {
		source.Why.addf(r, "restores hidden names in the request, and hides them in the answer")
	}
	return request.Scan(scratch.copyBack(r.hider.Restore(scratch.work, request.Frame), request.Frame))
}

// Forwarding returns a request as the peer at the other end of a link may see it, in that request's storage.
func (s *Set) Forwarding(request wire.Frame, to wire.Identity, scratch *Scratch) wire.Frame {
	r := s.hiderFor(to)
	if r == nil {
		return request
	}
	r.counters.hits.Add(1)
	return scratch.copyBack(r.hider.Hide(scratch.work, request), request)
}

// Received restores the names that were hidden from the sender of a well-formed answer. The result lasts until the
// next call with this scratch.
func (s *Set) Received(answer wire.Frame, from wire.Identity, scratch *Scratch) wire.Frame {
	r := s.hiderFor(from)
	if r == nil {
		return answer
	}
	return scratch.keep(r.hider.Restore(scratch.work, answer), &scratch.received)
}

// Answering returns a well-formed answer as the client gets it. The result lasts until the next call
// with this scratch.
func (s *Set) Answering(v *Verdict, answer wire.Frame, to wire.Identity, scratch *Scratch) wire.Frame {
	if s == nil {
		return answer
	}
	answer = s.editAnswer(v, answer, scratch)
	if r := s.hiderFor(to); r != nil {
		r.counters.hits.Add(1)
		return scratch.keep(r.hider.Hide(scratch.work, answer), &scratch.answer)
	}
	return answer
}

func (s *Set) editAnswer(v *Verdict, answer wire.Frame, scratch *Scratch) wire.Frame {
	for _, r := range v.rules {
		for i := range r.answerEdits {
			edited, fault := r.answerEdits[i].Apply(scratch.work, answer)
			if fault != nil {
				// Passing it on unedited could leak what the rule removes.
				r.counters.refusals.Add(1)
				var envelope wire.Request
				_ = envelope.Scan(answer) // an answer has the Session-Id and Proxy-Info of its request
				refusal := wire.Errorf(wire.UnableToComply, "policy %s cannot edit the answer: %s", r.Name, fault.Message)
				return scratch.keep(envelope.Refuse(scratch.work, s.agent, refusal), &scratch.answer)
			}
			if edited == nil {
				continue
			}
			before := answer.Result()
			answer = scratch.keep(edited, &scratch.answer)
			if s.needsReportingHost(answer, before) {
				answer = scratch.keep(withReportingHost(scratch.work, answer, s.agent.Host), &scratch.answer)
			}
		}
	}
	return answer
}

// needsReportingHost reports whether an edit has put a failure of ours in an answer that bears
// another's Origin-Host (RFC 6733 section 7.1).
func (s *Set) needsReportingHost(edited wire.Frame, before wire.Result) bool {
	now := edited.Result()
	return now != before && now != 0 && !now.IsSuccess() && now != wire.RedirectIndication &&
		!wire.EqualFold(edited.AVPs().Find(wire.OriginHost).Data(), s.agent.Host)
}

// withReportingHost writes, in buffer's storage, the answer with this as its only Error-Reporting-Host.
func withReportingHost(buffer []byte, answer wire.Frame, host wire.Identity) wire.Frame {
	out := wire.Begin(buffer, answer.Header())
	for avp := range answer.AVPs().All() {
		if avp.ID() != wire.ErrorReportingHost {
			out = wire.AppendCopy(out, avp)
		}
	}
	return wire.AppendAVP(out, wire.ErrorReportingHost, wire.Optional, host).Seal()
}
