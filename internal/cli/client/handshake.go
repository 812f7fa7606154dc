package client

import (
	"fmt"
	"net"

	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// RefusedError is a CEA that does not open the link.
type RefusedError struct{ codec.Status }

func (e *RefusedError) Error() string {
	text := fmt.Sprintf("%q refused the link with %s", e.Origin.Host, e.Result)
	if e.ErrorMessage != "" {
		text += fmt.Sprintf(" (%q)", e.ErrorMessage)
	}
	return text
}

// Handshake sends the CER by way of send, checks the CEA and the certificate, and returns the peer's origin.
// The CER should have no Origin-State-Id, which could displace a live node of the same name.
func Handshake(conn net.Conn, cer base.CER, send func(wire.Frame) (wire.Frame, error)) (wire.Origin, error) {
	answer, err := send(cer.Encode())
	if err != nil {
		return wire.Origin{}, err
	}
	status, _, fault := codec.ReadAnswer(answer)
	switch {
	case fault != nil:
		err = fmt.Errorf("the CEA is malformed: %w", fault)
	case !status.Result.IsSuccess():
		err = &RefusedError{status}
	default:
		_, err = transport.Authenticate(conn, status.Origin.Host)
	}
	return status.Origin, err
}
