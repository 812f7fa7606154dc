package transport

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"
	"unsafe"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

// sctpBuffer is the buffer size requested in each direction, which the kernel doubles. It is a bound, not an
// allocation. Unlike TCP's it does not grow, and a message must fit in it to be sent.
const sctpBuffer = 1 << 20

var errNoSCTP = errors.New(`this kernel has no SCTP; load it with "modprobe sctp" as root ` +
	`(in a container, on the host), or use tcp:// or tls://`)

// sctpSocket is the descriptor of a one-to-one socket (RFC 6458 section 4).
type sctpSocket int

func newSCTPSocket(family int) (sctpSocket, error) {
	descriptor, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	switch {
	case errors.Is(err, unix.EPROTONOSUPPORT), errors.Is(err, unix.ESOCKTNOSUPPORT):
		err = errNoSCTP
	case errors.Is(err, unix.EPERM), errors.Is(err, unix.EACCES):
		err = errors.New("a security policy denies SCTP sockets to this process; allow them, or use tcp:// or tls://")
	}
	return sctpSocket(descriptor), err
}

// These are laid out as in linux/sctp.h.
type (
	sctpRTOInfo struct {
		_                        sctp.SCTPAssocID
		initial, highest, lowest uint32
	}
	sctpAssociationParameters struct {
		_               sctp.SCTPAssocID
		retransmissions uint16
		_               [14]byte
	}
	sctpPathParameters struct {
		_               [132]byte // no association and no address, so it applies to all future ones
		heartbeat       uint32
		retransmissions uint16
		_               [8]byte
		flags           [4]byte // unaligned
	}
)

func milliseconds(period time.Duration) uint32 { return uint32(period.Milliseconds()) }

// tune sets what the socket's associations inherit.
func (s sctpSocket) tune(o SCTPOptions) error {
	const heartbeatEnable = 1
	path := sctpPathParameters{heartbeat: milliseconds(o.Heartbeat), retransmissions: uint16(o.PathRetransmissions)}
	binary.NativeEndian.PutUint32(path.flags[:], heartbeatEnable)
	s.setBuffer(unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, sctpBuffer)
	s.setBuffer(unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, sctpBuffer)
	return errors.Join(
		setSCTPOption(s, sctp.SCTP_INITMSG, "streams", sctp.InitMsg{
			NumOstreams: uint16(o.Streams), MaxInstreams: math.MaxUint16, MaxInitTimeout: uint16(milliseconds(o.RTOMax)),
		}),
		setSCTPOption(s, sctp.SCTP_RTOINFO, "retransmission timeouts", sctpRTOInfo{
			initial: milliseconds(min(max(o.RTOInitial, o.RTOMin), o.RTOMax)), highest: milliseconds(o.RTOMax),
			lowest: milliseconds(o.RTOMin),
		}),
		setSCTPOption(s, sctp.SCTP_ASSOCINFO, "retransmissions",
			sctpAssociationParameters{retransmissions: uint16(o.Retransmissions)}),
		setSCTPOption(s, sctp.SCTP_PEER_ADDR_PARAMS, "heartbeat", path),
		setSCTPOption(s, sctp.SCTP_DELAYED_SACK, "sack_delay", sctp.SackTimer{SackDelay: milliseconds(o.SACKDelay)}),
		setSCTPOption(s, sctp.SCTP_NODELAY, "no-delay", int32(1)),
	)
}

// setBuffer exceeds the system's maximum if the process is allowed to, and otherwise settles for that maximum.
func (s sctpSocket) setBuffer(forced, plain, size int) {
	if unix.SetsockoptInt(int(s), unix.SOL_SOCKET, forced, size) != nil {
		_ = unix.SetsockoptInt(int(s), unix.SOL_SOCKET, plain, size)
	}
}

// status fails unless the socket has an association that has come up.
func (s sctpSocket) status() (sctp.Status, error) {
	var status sctp.Status
	err := getSCTPOption(s, sctp.SCTP_STATUS, &status)
	return status, err
}

// connected reports whether an attempt to connect is over, and how it ended.
func (s sctpSocket) connected() (done bool, err error) {
	if _, err := s.status(); err == nil {
		return true, nil
	}
	if code, err := unix.GetsockoptInt(int(s), unix.SOL_SOCKET, unix.SO_ERROR); err != nil {
		return true, err
	} else if code != 0 {
		return true, unix.Errno(code)
	}
	// The association may already have come up and ended.
	events := []unix.PollFd{{Fd: int32(s), Events: unix.POLLRDHUP}}
	if _, err := unix.Poll(events, 0); err == nil && events[0].Revents&unix.POLLRDHUP != 0 {
		return true, nil
	}
	return false, nil
}

// The library's own accessors hold the value's address as an integer across a call, where a
// goroutine's stack may move.

func setSCTPOption[T any](s sctpSocket, option int, name string, value T) error {
	_, _, errno := unix.Syscall6(unix.SYS_SETSOCKOPT, uintptr(s), sctp.SOL_SCTP, uintptr(option),
		uintptr(unsafe.Pointer(&value)), unsafe.Sizeof(value), 0)
	if errno != 0 {
		return fmt.Errorf("the kernel refuses SCTP's %s: %w", name, errno)
	}
	return nil
}

func getSCTPOption[T any](s sctpSocket, option int, value *T) error {
	size := uint32(unsafe.Sizeof(*value))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(s), sctp.SOL_SCTP, uintptr(option),
		uintptr(unsafe.Pointer(value)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return errno
	}
	return nil
}
