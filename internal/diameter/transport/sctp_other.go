//go:build !linux

package transport

import (
	"context"
	"errors"
	"net"
)

// SCTPAvailable returns nil if this machine can use SCTP, and otherwise says what to do about it.
func SCTPAvailable() error {
	return errors.New("SCTP is supported on Linux only; use tcp:// or tls:// here")
}

func dialSCTP(_ context.Context, url URL, _ SCTPOptions) (net.Conn, error) {
	return nil, explainDial(url, SCTPAvailable())
}

func listenSCTP(_ context.Context, url URL, _ SCTPOptions) (net.Listener, error) {
	return nil, explainListen(url, SCTPAvailable())
}
