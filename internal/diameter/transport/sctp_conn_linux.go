package transport

import (
	"cmp"
	"net"
	"sync/atomic"
	"syscall"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

// sctpConn presents an association as a stream of Diameter messages, so that links need not know about SCTP's streams
// or message boundaries.
type sctpConn struct {
	net.Conn      // the socket, for its deadlines and Close
	raw           syscall.RawConn
	local, remote sctpAddr
	streams       uint16 // toward the peer
	sendBuffer    int

	// Until the peer answers something of ours it may still await the CEA, so all goes in order on
	// stream 0 (RFC 6733 section 2.1.1).
	hasSent, answered atomic.Bool

	reader sctpReader
	writer sctpWriter
}

// newSCTPConn takes over a connected socket, and closes it on failure. An association that has
// ended already has only the remote address given, and its last messages can still be read.
func newSCTPConn(socket *net.TCPConn, remote sctpAddr, dialled bool) (*sctpConn, error) {
	raw, err := socket.SyscallConn()
	c := &sctpConn{Conn: socket, raw: raw, local: sctpAddrOf(socket.LocalAddr()), remote: remote, streams: 1}
	if err == nil {
		var failure error
		err = raw.Control(func(descriptor uintptr) { failure = c.inspect(sctpSocket(descriptor)) })
		err = cmp.Or(err, failure)
	}
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	c.reader.awaitsCEA = dialled
	c.reader.attempt, c.writer.attempt = c.reader.receive, c.send
	c.writer.prepare()
	return c, nil
}

func (c *sctpConn) inspect(socket sctpSocket) (err error) {
	// Only these events tell a reader that our own shutdown is complete, or that the peer restarted.
	err = setSCTPOption(socket, sctp.SCTP_EVENTS, "events", sctp.EventSubscribe{Association: 1})
	if err != nil {
		return err
	}
	c.sendBuffer, err = unix.GetsockoptInt(int(socket), unix.SOL_SOCKET, unix.SO_SNDBUF)
	if err != nil {
		return err
	}
	if status, statusErr := socket.status(); statusErr == nil {
		c.streams = status.Ostreams
		c.local, err = socket.addresses(sctp.SCTP_GET_LOCAL_ADDRS, status.AssocID)
		if err == nil {
			c.remote, err = socket.addresses(sctp.SCTP_GET_PEER_ADDRS, status.AssocID)
		}
	}
	return err
}

func (c *sctpConn) LocalAddr() net.Addr { return c.local }

func (c *sctpConn) RemoteAddr() net.Addr { return c.remote }

// MaxMessage returns the size of the largest message that the kernel will send.
func (c *sctpConn) MaxMessage() int { return c.sendBuffer }

// CloseWrite shuts the association down once all is delivered. SCTP has no half-open state, so the
// peer can send nothing new either.
func (c *sctpConn) CloseWrite() error { return c.Conn.(*net.TCPConn).CloseWrite() }
