package transport

import (
	"errors"
	"fmt"
	"net"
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
