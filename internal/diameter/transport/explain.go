package transport

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"syscall"
)

// Windows has numbers of its own for socket errors, which package syscall does not name.
const (
	windowsAddressInUse        syscall.Errno = 10048
	windowsAddressNotAvailable syscall.Errno = 10049
	windowsConnectionRefused   syscall.Errno = 10061
)

func explainListen(url URL, err error) error {
	if err == nil {
		return nil
	}
	return ExplainListen(url.String(), err)
}

// ExplainListen says why an address cannot be listened on, and what to do next.
func ExplainListen(address string, err error) error {
	var advice string
	switch {
	case errors.Is(err, syscall.EADDRINUSE), errors.Is(err, windowsAddressInUse):
		advice = "; stop the program that holds the port, or choose another port"
	case errors.Is(err, syscall.EADDRNOTAVAIL), errors.Is(err, windowsAddressNotAvailable):
		advice = "; use an address of this machine, or 0.0.0.0 for all of them"
	case errors.Is(err, os.ErrPermission):
		advice = "; choose a port from 1024 up, or grant the right to bind this one"
	}
	return fmt.Errorf("cannot listen on %s: %w%s", address, withoutOperation(err), advice)
}

func explainDial(url URL, err error) error {
	var (
		advice  string
		lookup  *net.DNSError
		network net.Error
	)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, syscall.ECONNREFUSED), errors.Is(err, windowsConnectionRefused):
		advice = "; check that the peer is running and listens on that address and port"
	case errors.As(err, &lookup):
		advice = "; check the host name, or give an address"
	case errors.As(err, &network) && network.Timeout():
		advice = "; check the address, and any firewall on the way"
	}
	return fmt.Errorf("cannot connect to %s: %w%s", url, withoutOperation(err), advice)
}

// explainDialFrom is explainDial for a connection whose local address was chosen.
func explainDialFrom(source netip.Addr, url URL, err error) error {
	var advice string
	switch _, noAddress := errors.AsType[*net.AddrError](err); {
	case errors.Is(err, syscall.EADDRNOTAVAIL), errors.Is(err, windowsAddressNotAvailable):
		advice = "source must be an address of this machine"
	case noAddress:
		advice = "the host has no address of the same IP version as source"
	case errors.Is(err, syscall.EINVAL), errors.Is(err, syscall.ENETUNREACH):
		advice = "check that source has a route to the peer"
	default:
		return explainDial(url, err)
	}
	return fmt.Errorf("cannot connect to %s from %s: %w; %s", url, source, withoutOperation(err), advice)
}

// withoutOperation drops the prefix of package net, which would repeat the address.
func withoutOperation(err error) error {
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		return call.Err
	}
	if operation, ok := errors.AsType[*net.OpError](err); ok {
		return operation.Err
	}
	return err
}
