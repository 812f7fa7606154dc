package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

// SCTPAvailable returns nil if this machine can use SCTP, and otherwise says what to do about it.
func SCTPAvailable() error {
	socket, err := newSCTPSocket(unix.AF_INET)
	if err != nil {
		return err
	}
	return unix.Close(int(socket))
}

func dialSCTP(ctx context.Context, url URL, options SCTPOptions) (net.Conn, error) {
	conn, err := associate(ctx, url, options.withDefaults())
	if err != nil {
		return nil, explainDial(url, err)
	}
	return conn, nil
}

func associate(ctx context.Context, url URL, options SCTPOptions) (*sctpConn, error) {
	remote, err := resolveSCTP(ctx, url)
	if err != nil {
		return nil, err
	}
	local := sctpAddr{ips: options.Source}
	if len(local.ips) == 0 {
		local.ips, err = sourcesToward(remote)
		if err != nil {
			return nil, err
		}
	}
	file, err := openSCTP(local, local.hasIPv6() || remote.hasIPv6(), options)
	if errors.Is(err, unix.EADDRNOTAVAIL) {
		return nil, fmt.Errorf("sctp.source %v holds an address that this machine lacks", local.ips)
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	// Package net treats any stream socket as TCP, which gives it the poller, deadlines and Close.
	polled, err := net.FileConn(file)
	if err != nil {
		return nil, err
	}
	socket := polled.(*net.TCPConn)
	if err := connectSCTP(ctx, socket, remote); err != nil {
		_ = socket.Close()
		return nil, err
	}
	return newSCTPConn(socket, remote, true)
}

// connectSCTP starts the association on all of the peer's addresses, and waits until it is up.
func connectSCTP(ctx context.Context, socket *net.TCPConn, remote sctpAddr) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	stop := context.AfterFunc(ctx, func() { _ = socket.SetWriteDeadline(time.Unix(1, 0)) })
	var (
		started bool
		failure error
	)
	err = raw.Write(func(descriptor uintptr) (done bool) {
		if !started {
			started = true
			failure = sctpSocket(descriptor).setAddresses(sctp.SCTP_SOCKOPT_CONNECTX, remote)
			if !errors.Is(failure, unix.EINPROGRESS) {
				return true
			}
		}
		done, failure = sctpSocket(descriptor).connected()
		return done
	})
	if !stop() {
		return ctx.Err()
	}
	if err != nil {
		return err
	}
	return failure
}

// sourcesToward finds the local addresses that reach the peer, from the routing table and without sending. An unbound
// socket would announce every address of the host to the peer, including those of management networks.
func sourcesToward(remote sctpAddr) ([]netip.Addr, error) {
	var (
		sources []netip.Addr
		failure error
	)
	for _, ip := range remote.ips {
		probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, remote.port)))
		if err != nil {
			failure = err // the other paths may do
			continue
		}
		if source := probe.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(); !slices.Contains(sources, source) {
			sources = append(sources, source)
		}
		_ = probe.Close()
	}
	if len(sources) == 0 {
		return nil, failure
	}
	return sources, nil
}

type sctpListener struct {
	socket *net.TCPListener
	local  sctpAddr
}

func listenSCTP(ctx context.Context, url URL, options SCTPOptions) (net.Listener, error) {
	listener, err := newSCTPListener(ctx, url, options.withDefaults())
	if err != nil {
		return nil, explainListen(url, err)
	}
	return listener, nil
}

func newSCTPListener(ctx context.Context, url URL, options SCTPOptions) (*sctpListener, error) {
	local, err := resolveSCTP(ctx, url)
	if err != nil {
		return nil, err
	}
	file, err := openSCTP(local, local.hasIPv6(), options)
	if errors.Is(err, unix.EAFNOSUPPORT) && url.hosts == "" {
		local.ips = []netip.Addr{netip.IPv4Unspecified()}
		file, err = openSCTP(local, false, options)
	}
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if err := unix.Listen(int(file.Fd()), unix.SOMAXCONN); err != nil {
		return nil, err
	}
	polled, err := net.FileListener(file)
	if err != nil {
		return nil, err
	}
	local.port = polled.Addr().(*net.TCPAddr).AddrPort().Port()
	return &sctpListener{socket: polled.(*net.TCPListener), local: local}, nil
}

func (l *sctpListener) Addr() net.Addr { return l.local }

func (l *sctpListener) Close() error { return l.socket.Close() }

func (l *sctpListener) Accept() (net.Conn, error) {
	for {
		socket, err := l.socket.AcceptTCP()
		if err != nil {
			return nil, err
		}
		// An association that has already ended is skipped: the listener itself is fine.
		if conn, err := newSCTPConn(socket, sctpAddrOf(socket.RemoteAddr()), false); err == nil {
			return conn, nil
		}
	}
}

// openSCTP returns a socket that is tuned and bound.
func openSCTP(local sctpAddr, ipv6 bool, options SCTPOptions) (*os.File, error) {
	family := unix.AF_INET
	if ipv6 {
		family = unix.AF_INET6
	}
	socket, err := newSCTPSocket(family)
	if err != nil {
		return nil, err
	}
	if ipv6 {
		err = unix.SetsockoptInt(int(socket), unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0)
	}
	if err == nil {
		err = socket.tune(options)
	}
	if err == nil && local.port != 0 {
		// Associations that are still shutting down must not keep a restart from its port.
		err = unix.SetsockoptInt(int(socket), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	}
	if err == nil {
		err = socket.setAddresses(sctp.SCTP_SOCKOPT_BINDX_ADD, local)
	}
	if err != nil {
		_ = unix.Close(int(socket))
		return nil, err
	}
	return os.NewFile(uintptr(socket), "sctp"), nil
}
