package peers

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mostUnannounced is how many reads in a row a link may make without waiting or telling the scheduler.
const mostUnannounced = 16

// transfer makes a system call without telling the scheduler, which is safe since Go's sockets never
// block. Telling it wakes the runtime's monitor thread after each idle moment, and has that thread
// give our processor away during a long write: on a busy core, both cost more than the call.
func transfer(call, descriptor uintptr, data []byte, flags uintptr) (int, syscall.Errno) {
	for {
		count, _, errno := syscall.RawSyscall6(call, descriptor, uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)), flags, 0, 0)
		if errno != syscall.EINTR {
			return int(count), errno
		}
	}
}

// writeSocket returns how much the socket took at once, or a negative number.
func writeSocket(descriptor uintptr, data []byte) int {
	data = data[:min(len(data), writeChunk)]
	raceBeforeWrite(data)
	count, _ := transfer(unix.SYS_SENDTO, descriptor, data, unix.MSG_NOSIGNAL)
	return count
}

// socketReader reads a TCP connection as its own Read does, but by transfer.
type socketReader struct {
	conn    *net.TCPConn
	raw     syscall.RawConn
	attempt func(descriptor uintptr) (done bool) // one closure serves every read, so that none allocates
	streak  int                                  // reads since the last wait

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
		if r.count, r.errno = transfer(unix.SYS_RECVFROM, descriptor, r.buffer, 0); r.errno == syscall.EAGAIN {
			r.streak = 0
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
	// A link that always has more to read must wake the monitor, which makes it share its core.
	if r.streak++; r.streak > mostUnannounced || len(buffer) == 0 {
		r.streak = 0
		return r.conn.Read(buffer)
	}
	r.buffer = buffer
	err := r.raw.Read(r.attempt)
	r.buffer = nil
	switch {
	case err != nil:
		return r.conn.Read(buffer) // it is closed or past its deadline, which this says in the usual words
	case r.errno != 0:
		return 0, &net.OpError{Op: "read", Net: "tcp", Source: r.conn.LocalAddr(), Addr: r.conn.RemoteAddr(), Err: os.NewSyscallError("read", r.errno)}
	case r.count == 0:
		return 0, io.EOF
	default:
		return r.count, nil
	}
}
