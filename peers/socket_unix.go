//go:build unix

package peers

import "net"

// newImmediateWriter returns a function that writes what the socket takes at once, or nil if the
// connection cannot, as with TLS. The function is for one goroutine at a time. It
// reports no error: the writer goroutine gets the remainder, and with it the error.
func newImmediateWriter(conn net.Conn) func([]byte) int {
	if own, ok := conn.(interface{ WriteNow([]byte) int }); ok {
		return own.WriteNow
	}
	socket, ok := conn.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil
	}
	var (
		data    []byte
		written int
	)
	// One closure serves every write, so that none allocates.
	attempt := func(descriptor uintptr) (done bool) {
		written = writeSocket(descriptor, data)
		return true
	}
	return func(batch []byte) int {
		data, written = batch, 0
		_ = raw.Write(attempt)
		data = nil
		return max(written, 0)
	}
}
