package transport

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/maphash"
	"sync"
	"time"
	"unsafe"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/secant-dra/secant/wire"
)

const (
	// diameterPayloadID marks Diameter in clear text (RFC 6733 section 2.1.1).
	diameterPayloadID = 46
	// longestMessage is the largest value of a header's length field.
	longestMessage = 1<<24 - 1
	// A DPR or DPA waits this long at most for the messages before it to be acknowledged.
	deliveryTimeout = time.Second
	deliveryPoll    = 5 * time.Millisecond
)

var streamSeed = maphash.MakeSeed()

// sctpWriter is the state of a connection's writes. It lives in the connection so that none allocates.
type sctpWriter struct {
	mutex   sync.Mutex
	attempt func(descriptor uintptr) (done bool)
	control struct {
		header unix.Cmsghdr
		info   sctp.SndInfo
	}
	rest    []byte // of the current write
	mayWait bool
	failure error

	partial          []byte // the start of a message whose end a later write brings
	otherStreamsUsed bool   // a message on a stream other than 0 may still be on its way
}

func (w *sctpWriter) prepare() {
	w.control.header = unix.Cmsghdr{Level: unix.IPPROTO_SCTP, Type: sctp.SCTP_CMSG_SNDINFO}
	w.control.header.SetLen(unix.CmsgLen(int(unsafe.Sizeof(w.control.info))))
	// The kernel sends the id's bytes as they are, so they must be in network order.
	w.control.info.PPID = binary.NativeEndian.Uint32([]byte{0, 0, 0, diameterPayloadID})
}

// Write sends each Diameter message as one SCTP message, however the bytes are divided among calls.
func (c *sctpConn) Write(data []byte) (int, error) {
	w := &c.writer
	w.mutex.Lock()
	defer w.mutex.Unlock()
	taken := 0
	for len(w.partial) > 0 && taken < len(data) {
		size := wire.HeaderLength
		if len(w.partial) >= size {
			size = wire.Frame(w.partial).Length()
		}
		more := min(size-len(w.partial), len(data)-taken)
		w.partial = append(w.partial, data[taken:taken+more]...)
		if rest, err := c.sendAll(w.partial); err != nil {
			w.partial = w.partial[:len(w.partial)-more]
			return taken, err
		} else if len(rest) == 0 {
			w.partial = nil
		}
		taken += more
	}
	rest, err := c.sendAll(data[taken:])
	if err != nil {
		return len(data) - len(rest), err
	}
	w.partial = append(w.partial, rest...)
	return len(data), nil
}

// WriteNow sends the whole messages that the socket takes at once, and returns their size. It
// reports no error: a Write of the remainder does.
func (c *sctpConn) WriteNow(data []byte) int {
	w := &c.writer
	if !w.mutex.TryLock() {
		return 0
	}
	defer w.mutex.Unlock()
	if len(w.partial) > 0 {
		return 0
	}
	rest, _ := c.sendSome(data, false)
	return len(data) - len(rest)
}

// sendAll returns what is left after the last whole message.
func (c *sctpConn) sendAll(data []byte) (rest []byte, err error) {
	for {
		data, err = c.sendSome(data, true)
		if next, _ := wire.Split(data, longestMessage); err != nil || next == nil {
			return data, err
		}
		c.awaitDelivery()
	}
}

func (c *sctpConn) sendSome(data []byte, mayWait bool) (rest []byte, err error) {
	w := &c.writer
	w.rest, w.mayWait, w.failure = data, mayWait, nil
	err = c.raw.Write(w.attempt)
	rest, w.rest = w.rest, nil
	return rest, cmp.Or(err, w.failure)
}

// send writes whole messages, and stops before a DPR or DPA that could overtake those on other streams.
func (c *sctpConn) send(descriptor uintptr) (done bool) {
	w := &c.writer
	control := unsafe.Slice((*byte)(unsafe.Pointer(&w.control)), unsafe.Sizeof(w.control))
	for {
		frame, broken := wire.Split(w.rest, longestMessage)
		if broken != nil {
			w.failure = fmt.Errorf("SCTP carries whole Diameter messages only: %s", broken.Message)
		}
		if frame == nil || w.otherStreamsUsed && frame.Command() == wire.DisconnectPeer {
			return true
		}
		flags := unix.MSG_NOSIGNAL
		if next, _ := wire.Split(w.rest[len(frame):], longestMessage); next != nil && next.Command() != wire.DisconnectPeer {
			flags |= unix.MSG_MORE // lets them share a packet
		}
		w.control.info.SID = c.streamFor(frame)
		if !c.hasSent.Load() {
			c.hasSent.Store(true)
		}
		switch _, err := unix.SendmsgN(int(descriptor), frame, control, nil, flags); {
		case err == nil:
			w.rest = w.rest[len(frame):]
			w.otherStreamsUsed = w.otherStreamsUsed || w.control.info.SID != 0
		case errors.Is(err, unix.EINTR):
		case errors.Is(err, unix.EAGAIN):
			return !w.mayWait
		case errors.Is(err, unix.EMSGSIZE):
			w.failure = fmt.Errorf("a message of %d bytes exceeds SCTP's send buffer of %d; raise net.core.wmem_max",
				len(frame), c.sendBuffer)
			return true
		default:
			w.failure = err
			return true
		}
	}
}

// streamFor keeps stream 0 for the link's own messages, and each session in order on one of the others.
func (c *sctpConn) streamFor(frame wire.Frame) uint16 {
	if c.streams < 2 || frame.Application() == wire.AppBase || !c.answered.Load() {
		return 0
	}
	key := uint64(frame.HopByHop())
	if session := frame.AVPs().Find(wire.SessionID).Data(); len(session) > 0 {
		key = maphash.Bytes(streamSeed, session)
	}
	return 1 + uint16(key%uint64(c.streams-1))
}

// awaitDelivery keeps the peer from closing on a DPR or DPA while a lost message of another stream
// is yet to be sent again (RFC 6733 section 2.1.1).
func (c *sctpConn) awaitDelivery() {
	c.writer.otherStreamsUsed = false
	for start := time.Now(); time.Since(start) < deliveryTimeout; time.Sleep(deliveryPoll) {
		var status sctp.Status
		_ = c.raw.Control(func(descriptor uintptr) { status, _ = sctpSocket(descriptor).status() })
		if status.Unackdata == 0 {
			return
		}
	}
}
