package peers

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

// pastDeadline is a deadline that interrupts whatever waits on a connection.
var pastDeadline = time.Unix(1, 0)

// connection is a socket with what its handshake has found out. It becomes a Link if the handshake succeeds.
type connection struct {
	conn    net.Conn
	input   *readBuffer
	remote  capabilities
	entry   *Entry        // under which it was dialled or admitted
	url     transport.URL // where it was dialled
	dialled bool
	request wire.Frame // the CER of an accepted connection, until it is answered
}

func newConnection(conn net.Conn) *connection {
	return &connection{conn: conn, input: newReadBuffer(newSocketReader(conn))}
}

// interruptibly runs I/O until ctx ends, and leaves the connection usable afterwards.
func (c *connection) interruptibly(ctx context.Context, work func() error) error {
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = c.conn.SetDeadline(pastDeadline)
		close(interrupted)
	})
	err := work()
	if !stop() {
		<-interrupted
		_ = c.conn.SetDeadline(time.Time{})
		if err != nil {
			return ctx.Err()
		}
	}
	return err
}

// readFirst returns a copy of the connection's first message. What follows it stays in the input.
// Broken framing is a *wire.Error.
func (c *connection) readFirst(limit input.Size) (wire.Frame, error) {
	for {
		frame, broken := c.input.next(int(limit))
		if broken != nil {
			return nil, cmp.Or(overLimit(c.input.brokenHeader(), limit, "handshake_message_size"), broken)
		}
		if frame != nil {
			return bytes.Clone(frame), nil
		}
		if err := c.input.fill(); err != nil {
			return nil, err
		}
	}
}

// handshakeFailure explains an error that came while we waited for the CER or the CEA.
func (c *connection) handshakeFailure(err error, awaited string) *reason {
	if broken, ok := errors.AsType[*wire.Error](err); ok {
		const tlsHandshake, tlsAlert, tlsMajor = 22, 21, 3
		header := c.input.brokenHeader()
		if (header[0] == tlsHandshake || header[0] == tlsAlert) && header[1] == tlsMajor {
			return causeBrokenFraming.because("in place of a %s came TLS; use tls:// at both ends, or at neither", awaited)
		}
		if _, fault := wire.Split(header, wire.MaxLength); fault == nil && header[0] == diameterVersion {
			return causeMessageTooLarge.because("in place of a %s: %s; raise that if the peer is right to send it",
				awaited, broken.Message)
		}
		return causeBrokenFraming.because("in place of a %s: %s; check that the other end speaks Diameter, without TLS",
			awaited, broken.Message)
	}
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return causeHandshakeTimeout.because("no %s came within timers.handshake", awaited)
	case errors.Is(err, context.Canceled):
		return causeShutdown.because("we are stopping")
	case errors.Is(err, io.EOF) && awaited == "CEA" && transport.TLSVersion(c.conn) == "":
		return causeClosedByPeer.because("the other end closed the connection before its CEA; its log may say why. " +
			"If that port expects TLS, use tls://")
	case errors.Is(err, io.EOF):
		return causeClosedByPeer.because("the other end closed the connection before its %s; its log may say why", awaited)
	default:
		return ioFailure(err)
	}
}

// closeGracefully closes a connection so that the peer can read what deliver writes: closing a socket with
// unread input would reset it, and a reset discards data. It takes at most linger, or until ctx ends.
func closeGracefully(ctx context.Context, conn net.Conn, deliver func()) {
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = conn.SetDeadline(time.Now().Add(linger))
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		_, _ = io.Copy(io.Discard, conn)
	}()
	deliver()
	if half, ok := conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		<-drained
	}
	_ = conn.Close()
	<-drained
}

func (c *connection) addressAttr() slog.Attr {
	return slog.String("address", c.conn.RemoteAddr().String())
}

func (c *connection) scheme() transport.Scheme {
	switch {
	case transport.TLSVersion(c.conn) != "":
		return transport.TLS
	case c.conn.RemoteAddr().Network() == "sctp":
		return transport.SCTP
	default:
		return transport.TCP
	}
}
