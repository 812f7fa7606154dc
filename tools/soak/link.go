//go:build linux

package main

import (
	"bufio"
	"io"
	"net"
	"sync"
	"time"

	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// link is a peer's end of one connection. It answers every request with 2001, and accounts for each of its own.
type link struct {
	origin wire.Origin
	conn   net.Conn
	tally  *tally
	delay  func() time.Duration // of an answer to an application's request
	opened chan wire.Result     // gets that of the CEA

	mutex   sync.Mutex
	lastID  wire.HopByHop
	pending map[wire.HopByHop]kind
	isCut   bool
}

func newLink(conn net.Conn, host wire.Identity, tally *tally, delay func() time.Duration) *link {
	l := &link{
		origin: originOf(host), conn: conn, tally: tally, delay: delay,
		opened: make(chan wire.Result, 1), pending: map[wire.HopByHop]kind{},
	}
	go l.read()
	return l
}

func originOf(host wire.Identity) wire.Origin { return wire.Origin{Host: host, Realm: host.Parent()} }

func (l *link) capabilities() base.Capabilities {
	return base.NewCapabilities("soak", transport.IPs(l.conn.LocalAddr()), []wire.Application{wire.AppE2, wire.AppNe})
}

// write leaves a failure for the reader to find.
func (l *link) write(frame wire.Frame) {
	_ = l.conn.SetWriteDeadline(time.Now().Add(timeout))
	if _, err := l.conn.Write(frame); err != nil {
		l.conn.Close()
	}
}

func (l *link) send(of kind, request wire.Frame) {
	l.mutex.Lock()
	if l.isCut {
		l.mutex.Unlock()
		return
	}
	l.lastID++
	l.pending[l.lastID] = of
	request.SetHopByHop(l.lastID)
	l.tally.sent(of)
	l.mutex.Unlock()
	l.write(request)
}

// cut closes the connection without a DPR. Its requests in flight can then get no answer, and are excused.
func (l *link) cut() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for _, of := range l.pending {
		l.tally.excused(of)
	}
	l.pending, l.isCut = nil, true
	l.conn.Close()
}

func (l *link) read() {
	stream := bufio.NewReader(l.conn)
	for {
		frame, err := readFrame(stream)
		if err != nil {
			l.mutex.Lock()
			defer l.mutex.Unlock()
			if !l.isCut && l.lastID > 0 {
				l.tally.fault("the agent closed the link of " + string(l.origin.Host))
			}
			return
		}
		switch {
		case frame.IsRequest():
			l.serve(frame)
		case frame.Command() == wire.CapabilitiesExchange:
			l.opened <- frame.Result()
		default:
			l.claim(frame)
		}
	}
}

func readFrame(stream *bufio.Reader) (wire.Frame, error) {
	header, err := stream.Peek(wire.HeaderLength)
	if err != nil {
		return nil, err
	}
	frame := make(wire.Frame, max(wire.Frame(header).Length(), wire.HeaderLength))
	_, err = io.ReadFull(stream, frame)
	return frame, err
}

func (l *link) claim(answer wire.Frame) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	of, awaited := l.pending[answer.HopByHop()]
	delete(l.pending, answer.HopByHop())
	if awaited {
		l.tally.answered(of, answer.Result())
	} else if !l.isCut {
		l.tally.fault(string(l.origin.Host) + " got a second answer, or one to no request")
	}
}

func (l *link) serve(frame wire.Frame) {
	request, success := new(wire.Request), codec.Status{Result: wire.Success, Origin: l.origin}
	if malformed := request.Scan(frame); malformed != nil {
		l.tally.fault("the agent sent a malformed request: " + malformed.Message)
		return
	}
	switch frame.Command() {
	case wire.CapabilitiesExchange:
		l.write(base.CEA{Status: success, Capabilities: l.capabilities()}.Encode(request))
	case wire.DeviceWatchdog:
		l.write(base.DWA{Status: success}.Encode(request))
	case wire.DisconnectPeer:
		l.write(base.DPA{Status: success}.Encode(request))
	default:
		if frame.Command() == wire.PushNotification {
			l.tally.notifications.Add(1)
		}
		time.AfterFunc(l.delay(), func() { l.write(success.Begin(request).Frame()) })
	}
}
