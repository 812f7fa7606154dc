package transport

import (
	"context"
	"net"
)

// noKeepAlive turns TCP's own probes off: the Diameter watchdog does their job.
const noKeepAlive = -1

func dialTCP(ctx context.Context, url URL) (net.Conn, error) {
	dialer := net.Dialer{KeepAlive: noKeepAlive}
	conn, err := dialer.DialContext(ctx, "tcp", url.Address())
	return conn, explainDial(url, err)
}

func listenTCP(ctx context.Context, url URL) (net.Listener, error) {
	config := net.ListenConfig{KeepAlive: noKeepAlive}
	config.SetMultipathTCP(false)
	// Given "tcp", package net would take 0.0.0.0 to mean IPv6 as well.
	network := "tcp"
	if url.hosts == "0.0.0.0" {
		network = "tcp4"
	}
	listener, err := config.Listen(ctx, network, url.Address())
	return listener, explainListen(url, err)
}
