package peers

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxRawReads is how many raw reads in a row a link may make without waiting or telling the scheduler.
const maxRawReads = 16

// rawSyscall reads or writes without telling the scheduler, which is safe since Go's sockets never block. An ordinary
// call wakes the runtime's monitor thread after each idle period, and lets it reassign our processor during a long
// write. On a busy core, both cost more than the call.
func rawSyscall(call, descriptor uintptr, data []byte, flags uintptr) (int, syscall.Errno) {
	for {
		count, _, errno := syscall.RawSyscall6(call, descriptor, uintptr(unsafe.Pointer(unsafe.SliceData(data))),
			uintptr(len(data)), flags, 0, 0)
		if errno != syscall.EINTR {
			return int(count), errno
		}
	}
}

// writeSocket returns how much the socket took at once, or a negative number.
func writeSocket(descriptor uintptr, data []byte) int {
	data = data[:min(len(data), writeChunk)]
	raceBeforeWrite(data)
	count, _ := rawSyscall(unix.SYS_SENDTO, descriptor, data, unix.MSG_NOSIGNAL)
	return count
}

// socketReader reads a TCP connection as its own Read does, but with rawSyscall.
type socketReader struct {
	conn     *net.TCPConn
	raw      syscall.RawConn
	attempt  func(descriptor uintptr) (done bool) // one closure serves every read, so that none allocates
	rawReads int                                  // reads since the last wait

	// Of the read under way.
	buffer []byte
	count  int
	errno  syscall.Errno
}

func newSocketReader(conn net.Conn) io.Reader {
	socket, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return conn
	}
	r := &socketReader{conn: socket, raw: raw}
	r.attempt = func(descriptor uintptr) bool {
		r.count, r.errno = rawSyscall(unix.SYS_RECVFROM, descriptor, r.buffer, 0)
		if r.errno == syscall.EAGAIN {
			r.rawReads = 0
			return false
		}
		if r.errno == 0 {
			raceAfterRead(descriptor, r.buffer[:r.count])
		}
		return true
	}
	return r
}

func (r *socketReader) Read(buffer []byte) (int, error) {
	// An ordinary read wakes the monitor thread, which can then preempt a link that always has more to read.
	r.rawReads++
	if r.rawReads > maxRawReads || len(buffer) == 0 {
		r.rawReads = 0
		return r.conn.Read(buffer)
	}
	r.buffer = buffer
	err := r.raw.Read(r.attempt)
	r.buffer = nil
	switch {
	case err != nil:
		return r.conn.Read(buffer) // closed or past its deadline: Read returns the usual error
	case r.errno != 0:
		return 0, &net.OpError{
			Op: "read", Net: "tcp", Source: r.conn.LocalAddr(), Addr: r.conn.RemoteAddr(), Err: os.NewSyscallError("read", r.errno),
		}
	case r.count == 0:
		return 0, io.EOF
	default:
		return r.count, nil
	}
}
