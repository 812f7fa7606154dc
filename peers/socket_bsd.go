//go:build unix && !linux

package peers

import (
	"io"
	"net"
	"syscall"
)

// writeSocket returns how much the socket took at once, or a negative number.
func writeSocket(descriptor uintptr, data []byte) int {
	count, _ := syscall.Write(int(descriptor), data)
	return count
}

func newSocketReader(conn net.Conn) io.Reader { return conn }
