//go:build !unix

package peers

import (
	"io"
	"net"
)

func newSocketReader(conn net.Conn) io.Reader { return conn }

// newImmediateWriter returns nil: on this system every write goes through the writer goroutine.
func newImmediateWriter(net.Conn) func([]byte) int { return nil }
