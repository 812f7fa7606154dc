package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"time"

	"github.com/secant-dra/secant/peers/transport"
	"github.com/secant-dra/secant/wire"
)

const (
	hostIPAddress     wire.AVPID = 257
	supportedVendorID wire.AVPID = 265
	productName       wire.AVPID = 269
	disconnectCause   wire.AVPID = 273

	doNotWantToTalk = 2

	readSize          = 128 << 10 // also the longest message
	disconnectTimeout = 2 * time.Second
)

// link is one connection, used by one goroutine. It answers the peer's CER, DWR and DPR itself.
type link struct {
	conn       net.Conn
	origin     wire.Origin
	in, unread []byte // unread lies within in
	out        []byte // what the next flush writes
	leaving    bool   // the peer sent a DPR
}

func newLink(conn net.Conn, origin wire.Origin) *link {
	return &link{conn: conn, origin: origin, in: make([]byte, readSize)}
}

// fill reads once. Frames that next returned before are no longer valid.
func (l *link) fill() error {
	kept := copy(l.in, l.unread)
	count, err := l.conn.Read(l.in[kept:])
	l.unread = l.in[:kept+count]
	if errors.Is(err, io.EOF) {
		return errors.New("the peer closed the connection")
	}
	return err
}

// flush keeps what it could not write.
func (l *link) flush() error {
	if len(l.out) == 0 {
		return nil
	}
	count, err := l.conn.Write(l.out)
	l.out = l.out[:copy(l.out, l.out[count:])]
	return err
}

// next returns the next message that has been read, or nil.
func (l *link) next() (wire.Frame, error) {
	for {
		frame, err := wire.Split(l.unread, readSize)
		if err != nil {
			return nil, err
		}
		l.unread = l.unread[len(frame):]
		if frame == nil || !frame.IsRequest() || frame.Application() != wire.AppBase {
			return frame, nil
		}
		switch frame.Command() {
		case wire.CapabilitiesExchange:
			l.queue(l.appendCapabilities(l.beginAnswer(frame)))
		case wire.DeviceWatchdog:
			l.queue(l.beginAnswer(frame))
		case wire.DisconnectPeer:
			l.leaving = true
			l.queue(l.beginAnswer(frame))
			return nil, errors.Join(errors.New("the peer sent a DPR"), l.flush())
		default:
			return frame, nil
		}
	}
}

func (l *link) queue(message wire.Frame) { l.out = append(l.out, message.Seal()...) }

func (l *link) beginAnswer(request wire.Frame) wire.Frame {
	return (&wire.Request{Frame: request}).BeginAnswer(nil, l.origin, wire.Success)
}

// refuse answers a request that a load client has no use for.
func (l *link) refuse(frame wire.Frame) {
	var request wire.Request
	refusal := request.Scan(frame)
	if refusal == nil {
		refusal = wire.Errorf(wire.CommandUnsupported, "this is a load client")
	}
	l.queue(request.Refuse(nil, l.origin, refusal))
}

func (l *link) beginRequest(command wire.Command) wire.Frame {
	return appendOrigin(wire.Begin(nil, wire.Header{
		Flags: wire.FlagRequest, Command: command, HopByHop: probeBit, EndToEnd: wire.EndToEnd(rand.Uint32()),
	}), l.origin)
}

// ask sends a request of the base protocol, and drops all else until its answer comes.
func (l *link) ask(request wire.Frame, deadline time.Time) (wire.Frame, error) {
	l.queue(request)
	err := l.conn.SetDeadline(deadline)
	for err == nil {
		var frame wire.Frame
		if frame, err = l.next(); frame != nil {
			if !frame.IsRequest() && frame.Command() == request.Command() {
				return frame, nil
			}
		} else if err == nil {
			if err = l.flush(); err == nil {
				err = l.fill()
			}
		}
	}
	return nil, err
}

// open exchanges capabilities, within ctx's deadline.
func (l *link) open(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { _ = l.conn.SetDeadline(time.Now()) })()
	deadline, _ := ctx.Deadline()
	answer, err := l.ask(l.appendCapabilities(l.beginRequest(wire.CapabilitiesExchange)), deadline)
	if err != nil {
		return fmt.Errorf("no answer to the CER: %w", err)
	}
	if result := answer.Result(); !result.IsSuccess() {
		return fmt.Errorf("the peer refused the CER with %s", result)
	}
	return nil
}

// disconnect leaves with a DPR, so that the peer will not hold the next load in REOPEN.
func (l *link) disconnect() {
	request := wire.AppendUint32(l.beginRequest(wire.DisconnectPeer), disconnectCause, wire.Mandatory, doNotWantToTalk)
	_, _ = l.ask(request, time.Now().Add(disconnectTimeout)) // the figures stand without a DPA
}

func (l *link) appendCapabilities(out wire.Frame) wire.Frame {
	for _, address := range transport.IPs(l.conn.LocalAddr()) {
		family := byte(2)
		if address.Is4() {
			family = 1
		}
		out = wire.AppendAVP(out, hostIPAddress, wire.Mandatory, append([]byte{0, family}, address.AsSlice()...))
	}
	out = wire.AppendUint32(out, wire.VendorID, wire.Mandatory, 0)
	out = wire.AppendAVP(out, productName, wire.Optional, "secant bench")
	out = wire.AppendUint32(out, supportedVendorID, wire.Mandatory, uint32(wire.VendorETSI))
	out = wire.AppendUint32(out, supportedVendorID, wire.Mandatory, uint32(wire.Vendor3GPP))
	return appendApplication(out, wire.AppE2)
}

func appendOrigin(out wire.Frame, origin wire.Origin) wire.Frame {
	out = wire.AppendAVP(out, wire.OriginHost, wire.Mandatory, origin.Host)
	return wire.AppendAVP(out, wire.OriginRealm, wire.Mandatory, origin.Realm)
}

func appendApplication(out wire.Frame, application wire.Application) wire.Frame {
	out, start := wire.BeginGroup(out, wire.VendorSpecificApplicationID, wire.Mandatory)
	out = wire.AppendUint32(out, wire.VendorID, wire.Mandatory, uint32(application.Vendor()))
	out = wire.AppendUint32(out, wire.AuthApplicationID, wire.Mandatory, uint32(application))
	wire.EndGroup(out, start)
	return out
}
