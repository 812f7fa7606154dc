//go:build unix && (!linux || race)

// The race detector needs the ordinary calls, from which it learns that a read follows its write.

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
