package transport

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"sync"
	"unsafe"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/secant-dra/secant/wire"
)

// maxBeforeCEA bounds the requests that are held while the CEA that they overtook is awaited. Past it, the handshake
// sees a request first and fails.
const maxBeforeCEA = 256 << 10

var (
	errAssociationLost = errors.New("the SCTP association was aborted, or all its paths failed")
	errPeerRestarted   = errors.New("the peer restarted the SCTP association")
)

// sctpReader is the state of a connection's reads. It lives in the connection so that none allocates.
type sctpReader struct {
	mutex   sync.Mutex
	attempt func(descriptor uintptr) (done bool)
	header  unix.Msghdr
	vector  unix.Iovec
	into    []byte
	count   int
	failure error // permanent; returned once the bytes before it have been read

	awaitsCEA bool
	held      []byte // read, and not yet handed on
}

// Read returns as many messages as have arrived and fit. The kernel hands over the parts of a large
// message with no other between them. Payload ids are not looked at: many peers send 0.
func (c *sctpConn) Read(buffer []byte) (int, error) {
	r := &c.reader
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if len(buffer) == 0 {
		return 0, nil
	}
	for r.awaitsCEA {
		count, err := c.readSocket(buffer)
		if err != nil && (r.failure == nil || len(r.held) == 0) {
			return 0, err
		}
		r.held = append(r.held, buffer[:count]...)
		r.awaitsCEA = err == nil && !putCEAFirst(r.held) && len(r.held) < maxBeforeCEA
	}
	if len(r.held) == 0 {
		return c.readSocket(buffer)
	}
	count := copy(buffer, r.held)
	r.held = r.held[count:]
	if len(r.held) == 0 {
		r.held = nil
	}
	return count, nil
}

// putCEAFirst moves the CEA ahead of requests that overtook it on other streams (RFC 6733 section
// 2.1.1). It returns false if more must be read to tell.
func putCEAFirst(held []byte) (settled bool) {
	for start := 0; ; {
		frame, broken := wire.Split(held[start:], maxBeforeCEA)
		switch {
		case frame == nil:
			return broken != nil
		case frame.Command() == wire.CapabilitiesExchange:
			copy(held, slices.Concat(frame, held[:start]))
			return true
		case !frame.IsRequest():
			return true
		}
		start += len(frame)
	}
}

func (c *sctpConn) readSocket(buffer []byte) (int, error) {
	r := &c.reader
	if r.failure != nil {
		return 0, r.failure
	}
	r.into, r.count = buffer, 0
	err := c.raw.Read(r.attempt)
	r.into, r.vector.Base = nil, nil
	switch {
	case r.count > 0:
		if !c.answered.Load() && c.hasSent.Load() {
			c.answered.Store(true)
		}
		return r.count, nil
	case err != nil:
		return 0, err
	default:
		return 0, r.failure
	}
}

// receive drains the socket, which gives one message a call, so that a link handles them as a batch.
func (r *sctpReader) receive(descriptor uintptr) (done bool) {
	for r.count < len(r.into) && r.failure == nil {
		room := r.into[r.count:]
		r.vector.Base = &room[0]
		r.vector.SetLen(len(room))
		r.header = unix.Msghdr{Iov: &r.vector, Iovlen: 1}
		count, _, errno := unix.Syscall(unix.SYS_RECVMSG, descriptor, uintptr(unsafe.Pointer(&r.header)), 0)
		switch {
		case errno == unix.EINTR:
		case errno == unix.EAGAIN:
			return r.count > 0
		case errno == unix.ENOTCONN, errno == 0 && count == 0:
			r.failure = io.EOF
		case errno != 0:
			r.failure = errno
		case r.header.Flags&sctp.MSG_NOTIFICATION != 0:
			r.failure = associationEnd(room[:count])
		default:
			r.count += int(count)
		}
	}
	return true
}

// associationEnd reads a struct sctp_assoc_change. Once an association is up, any such event ends it.
func associationEnd(notice []byte) error {
	const stateAt = 8
	if len(notice) < stateAt+2 {
		return io.EOF
	}
	switch sctp.SCTPState(binary.NativeEndian.Uint16(notice[stateAt:])) {
	case sctp.SCTP_SHUTDOWN_COMP:
		return io.EOF
	case sctp.SCTP_RESTART:
		return errPeerRestarted
	default:
		return errAssociationLost
	}
}
