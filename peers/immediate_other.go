//go:build !unix

package peers

import "net"

// newImmediateWriter returns nil: on this system every write goes through the writer goroutine.
func newImmediateWriter(net.Conn) func([]byte) int { return nil }
