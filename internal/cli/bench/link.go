package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"time"

	"github.com/secant-dra/secant/internal/cli/client"
	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

const (
	readSize          = 128 << 10 // also the longest message
	disconnectTimeout = 2 * time.Second
)

// link is one connection, used by one goroutine. It answers the peer's CER, DWR and DPR itself.
type link struct {
	conn       net.Conn
	origin     wire.Origin
	advertised []wire.Application
	in, unread []byte // unread lies within in
	out        []byte // what the next flush writes
	closing    bool   // the peer sent a DPR, or was refused
	spool      *spool // if set, does the writing
}

func newLink(conn net.Conn, origin wire.Origin, advertised []wire.Application) *link {
	return &link{conn: conn, origin: origin, advertised: advertised, in: make([]byte, readSize)}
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
	var to io.Writer = l.conn
	if l.spool != nil {
		to = l.spool
	}
	count, err := to.Write(l.out)
	l.out = l.out[:copy(l.out, l.out[count:])]
	return err
}

// startSpool lets reading go on while a write waits, at the price of a copy and a second goroutine.
func (l *link) startSpool() error {
	l.spool = &spool{to: l.conn}
	if err := l.conn.SetWriteDeadline(time.Time{}); err != nil {
		return err
	}
	return l.flush()
}

// limitWrites bounds how long a flush can keep its caller from reading.
func (l *link) limitWrites(deadline time.Time) error {
	if l.spool != nil {
		return nil
	}
	return l.conn.SetWriteDeadline(deadline)
}

// close gives a spool one tick to send its last message, which may be a DPA.
func (l *link) close() {
	if l.spool != nil && l.conn.SetWriteDeadline(time.Now().Add(tick)) == nil {
		l.spool.writing.Wait()
	}
	l.conn.Close()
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
		request, success := &wire.Request{Frame: frame}, codec.Status{Origin: l.origin, Result: wire.Success}
		switch frame.Command() {
		case wire.CapabilitiesExchange:
			sender := codec.Reader(frame.AVPs()).Origin().Host
			if _, err := transport.Authenticate(l.conn, sender); err != nil {
				l.closing = true
				refusal := codec.Status{Origin: l.origin, Result: wire.UnknownPeer, ErrorMessage: err.Error()}
				l.queue(base.CEA{Status: refusal, Capabilities: l.capabilities()}.Encode(request))
				return nil, errors.Join(err, l.flush())
			}
			l.queue(base.CEA{Status: success, Capabilities: l.capabilities()}.Encode(request))
		case wire.DeviceWatchdog:
			l.queue(base.DWA{Status: success}.Encode(request))
		case wire.DisconnectPeer:
			l.closing = true
			l.queue(base.DPA{Status: success}.Encode(request))
			return nil, errors.Join(errors.New("the peer sent a DPR"), l.flush())
		default:
			return frame, nil
		}
	}
}

func (l *link) queue(message wire.Frame) { l.out = append(l.out, message...) }

// refuse answers a request from the peer with an error, since a load client serves none.
func (l *link) refuse(frame wire.Frame) {
	var request wire.Request
	refusal := request.Scan(frame)
	if refusal == nil {
		refusal = wire.Errorf(wire.CommandUnsupported, "this is a load client")
	}
	l.queue(request.Refuse(nil, l.origin, refusal))
}

// roundTrip sends a request of the base protocol, and drops all else until its answer comes.
func (l *link) roundTrip(request wire.Frame, deadline time.Time) (wire.Frame, error) {
	request.SetHopByHop(probeBit)
	request.SetEndToEnd(wire.EndToEnd(rand.Uint32()))
	l.queue(request)
	err := l.conn.SetDeadline(deadline)
	for err == nil {
		var frame wire.Frame
		frame, err = l.next()
		if frame != nil {
			if !frame.IsRequest() && frame.Command() == request.Command() {
				return frame, nil
			}
		} else if err == nil {
			err = l.flush()
			if err == nil {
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
	cer := base.CER{Origin: l.origin, Capabilities: l.capabilities()}
	_, err := client.Handshake(l.conn, cer, func(request wire.Frame) (answer wire.Frame, err error) {
		answer, err = l.roundTrip(request, deadline)
		if err != nil {
			err = fmt.Errorf("no answer to the CER: %w", err)
		}
		return answer, err
	})
	return err
}

// disconnect sends a DPR, so that the peer will not hold the next load in REOPEN.
func (l *link) disconnect() {
	request := base.DPR{Origin: l.origin, Cause: base.DoNotWantToTalkToYou}.Encode()
	_, _ = l.roundTrip(request, time.Now().Add(disconnectTimeout)) // the results are valid without a DPA
}

func (l *link) capabilities() base.Capabilities {
	return base.NewCapabilities("secant bench", transport.IPs(l.conn.LocalAddr()), l.advertised)
}
