package peers

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// ownRequest is the bit that marks the Hop-by-Hop id of a CER, DWR or DPR of ours.
const ownRequest wire.HopByHop = 1 << 31

const avpDisconnectCause wire.AVPID = 273

// node is our own end of every link. It writes the messages of RFC 6733 section 5.
type node struct {
	origin  wire.Origin
	stateID uint32
	lastID  atomic.Uint32
	// addresses is the HostIPAddress of the latest Options.
	addresses atomic.Pointer[[]netip.Addr]
}

func newNode(origin wire.Origin) *node {
	started := time.Now()
	n := &node{origin: origin, stateID: base.StateID(started)}
	// The time in the high bits keeps End-to-End ids unique across restarts (RFC 6733 section 3).
	n.lastID.Store(uint32(started.Unix())<<20 | rand.Uint32N(1<<20))
	return n
}

// number gives a request of ours its ids.
func (n *node) number(request wire.Frame) wire.Frame {
	id := n.lastID.Add(1)
	request.SetHopByHop(ownRequest | wire.HopByHop(id))
	request.SetEndToEnd(wire.EndToEnd(id))
	return request
}

// status reports the refusal, or success if there is none.
func (n *node) status(refusal *wire.Error) codec.Status {
	if refusal == nil {
		return codec.Status{Result: wire.Success, Origin: n.origin}
	}
	return codec.Status{Result: refusal.Result, Origin: n.origin, ErrorMessage: refusal.Message, Failed: refusal.Failed}
}

// checkApplication refuses a CER, DWR or DPR outside the base protocol (RFC 6733 section 2.4).
func checkApplication(request wire.Frame) *wire.Error {
	if request.Application() == wire.AppBase {
		return nil
	}
	return wire.Errorf(wire.CommandUnsupported, "a %s must have the application id 0, not %d",
		request.Command(), request.Application())
}

// refuseHeader answers a header that cannot be framed. It returns nil unless that is a request's.
func (n *node) refuseHeader(header wire.Frame, refusal *wire.Error) wire.Frame {
	if !header.IsRequest() {
		return nil
	}
	return (&wire.Request{Frame: header}).Refuse(nil, n.origin, refusal)
}

// watchdogRequest returns a DWR (RFC 6733 section 5.5.1).
func (n *node) watchdogRequest() wire.Frame {
	return n.number(base.DWR{Origin: n.origin, OriginStateID: n.stateID}.Encode())
}

// watchdogAnswer returns the DWA for a DWR (RFC 6733 section 5.5.2).
func (n *node) watchdogAnswer(request wire.Frame) wire.Frame {
	status := n.status(CheckLinkRequest(request))
	return base.DWA{Status: status, OriginStateID: n.stateID}.Encode(&wire.Request{Frame: request})
}

// disconnectRequest returns a DPR that invites the peer to connect again (RFC 6733 section 5.4.1).
func (n *node) disconnectRequest() wire.Frame {
	return n.number(base.DPR{Origin: n.origin, Cause: base.Rebooting}.Encode())
}

// disconnectAnswer returns the DPA for a DPR (RFC 6733 section 5.4.2), and why the peer leaves.
// That is nil if the DPR is refused.
func (n *node) disconnectAnswer(request wire.Frame) (wire.Frame, *reason) {
	var why *reason
	dpr, refusal := readDPR(request)
	const detail = "the peer sent a DPR with the cause %s"
	switch {
	case refusal != nil:
	case dpr.Cause == base.Rebooting:
		why = causePeerRebooting.because(detail, dpr.Cause)
	case dpr.Cause == base.Busy:
		why = causePeerBusy.because(detail, dpr.Cause)
	default:
		why = causePeerUnwilling.because(detail, dpr.Cause)
	}
	return base.DPA{Status: n.status(refusal)}.Encode(&wire.Request{Frame: request}), why
}

func readDPR(request wire.Frame) (base.DPR, *wire.Error) {
	dpr, malformed := base.ParseDPR(request)
	refusal := cmp.Or(malformed, checkApplication(request))
	if refusal == nil && dpr.Cause != base.Rebooting && dpr.Cause != base.Busy && dpr.Cause != base.DoNotWantToTalkToYou {
		refusal = wire.Errorf(wire.InvalidAVPValue, "Disconnect-Cause is %d: expected 0, 1 or 2", dpr.Cause).
			Blame(request.AVPs().Find(avpDisconnectCause))
	}
	return dpr, refusal
}

// CheckLinkRequest returns the fault for which any link refuses this CER, DWR or DPR, or nil.
func CheckLinkRequest(request wire.Frame) (fault *wire.Error) {
	switch request.Command() {
	case wire.CapabilitiesExchange:
		_, fault = readCER(request)
	case wire.DisconnectPeer:
		_, fault = readDPR(request)
	default:
		_, fault = base.ParseDWR(request)
		fault = cmp.Or(fault, checkApplication(request))
	}
	return fault
}
