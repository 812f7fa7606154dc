package peers

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/wire"
)

// ownRequest is the bit that marks the Hop-by-Hop id of a CER, DWR or DPR of ours.
const ownRequest wire.HopByHop = 1 << 31

// The values of Disconnect-Cause.
const (
	disconnectRebooting = 0
	disconnectBusy      = 1
	disconnectUnwilling = 2
)

// node is our own end of every link. It writes the messages of RFC 6733 section 5.
type node struct {
	origin  wire.Origin
	stateID uint32
	logger  *slog.Logger
	lastID  atomic.Uint32
}

func newNode(origin wire.Origin, logger *slog.Logger) *node {
	started := uint32(time.Now().Unix())
	n := &node{origin: origin, stateID: started, logger: logger}
	// The time above a random number keeps End-to-End ids apart across restarts (RFC 6733 section 3).
	n.lastID.Store(started<<20 | rand.Uint32N(1<<20))
	return n
}

func (n *node) log(level slog.Level, message string, attrs ...slog.Attr) {
	n.logger.LogAttrs(context.Background(), level, message, attrs...)
}

func (n *node) logUsable(link *Link) {
	n.log(slog.LevelInfo, "link healthy again", slog.String("peer", string(link.Identity())))
}

func (n *node) beginRequest(command wire.Command) wire.Frame {
	id := n.lastID.Add(1)
	out := wire.Begin(nil, wire.Header{
		Flags: wire.FlagRequest, Command: command, HopByHop: ownRequest | wire.HopByHop(id), EndToEnd: wire.EndToEnd(id),
	})
	out = wire.AppendAVP(out, wire.OriginHost, wire.Mandatory, n.origin.Host)
	return wire.AppendAVP(out, wire.OriginRealm, wire.Mandatory, n.origin.Realm)
}

// beginAnswer starts an answer that reports the refusal, or success if there is none.
func (n *node) beginAnswer(frame wire.Frame, refusal *wire.Error) wire.Frame {
	request := wire.Request{Frame: frame}
	if refusal == nil {
		return request.BeginAnswer(nil, n.origin, wire.Success)
	}
	return refusal.AppendTo(request.BeginAnswer(nil, n.origin, refusal.Result))
}

// refuseHeader answers a header that cannot be framed. It returns nil unless that is a request's.
func (n *node) refuseHeader(header wire.Frame, refusal *wire.Error) wire.Frame {
	if !header.IsRequest() {
		return nil
	}
	return n.beginAnswer(header, refusal).Seal()
}

// watchdogRequest returns a DWR (RFC 6733 section 5.5.1).
func (n *node) watchdogRequest() wire.Frame {
	return wire.AppendUint32(n.beginRequest(wire.DeviceWatchdog), avpOriginStateID, wire.Mandatory, n.stateID).Seal()
}

// watchdogAnswer returns the DWA for a DWR (RFC 6733 section 5.5.2).
func (n *node) watchdogAnswer(request wire.Frame) wire.Frame {
	out := n.beginAnswer(request, grammarDWR.check(request))
	return wire.AppendUint32(out, avpOriginStateID, wire.Mandatory, n.stateID).Seal()
}

// disconnectRequest returns a DPR that invites the peer to connect again (RFC 6733 section 5.4.1).
func (n *node) disconnectRequest() wire.Frame {
	return wire.AppendUint32(n.beginRequest(wire.DisconnectPeer), avpDisconnectCause, wire.Mandatory, disconnectRebooting).Seal()
}

// disconnectAnswer returns the DPA for a DPR (RFC 6733 section 5.4.2), and why the peer leaves.
// That is nil if the DPR is refused.
func (n *node) disconnectAnswer(request wire.Frame) (wire.Frame, *ending) {
	var why *ending
	refusal := grammarDPR.check(request)
	if refusal == nil {
		avp := request.AVPs().Find(avpDisconnectCause)
		switch value, _ := avp.Uint32(); value {
		case disconnectRebooting:
			why = causePeerRebooting.because("the peer sent a DPR with the cause REBOOTING")
		case disconnectBusy:
			why = causePeerBusy.because("the peer sent a DPR with the cause BUSY")
		case disconnectUnwilling:
			why = causePeerUnwilling.because("the peer sent a DPR with the cause DO_NOT_WANT_TO_TALK_TO_YOU")
		default:
			refusal = wire.Errorf(wire.InvalidAVPValue, "Disconnect-Cause is %d: expected 0, 1 or 2", value).Blame(avp)
		}
	}
	return n.beginAnswer(request, refusal).Seal(), why
}
