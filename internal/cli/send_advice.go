package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/secant-dra/secant/internal/cli/client"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

// withAdvice adds what to do next to a failure of the link.
func (s *sender) withAdvice(err error) error {
	host := s.request.Origin.Host
	refused, isRefusal := errors.AsType[*client.RefusedError](err)
	switch {
	case isRefusal && refused.Result == wire.NoCommonSecurity:
		return fmt.Errorf("%w; use its tls:// address, with --ca, --cert and --key", err)
	case isRefusal && refused.Result == wire.UnknownPeer && s.to.Scheme() == transport.TLS:
		return fmt.Errorf("%w; --cert must name the --origin-host, %q, and its `peers` must admit that", err, host)
	case !isRefusal && errors.Is(err, client.ErrClosed) && s.link == nil && s.to.Scheme() == transport.TCP:
		return fmt.Errorf("%w; its log says why. If the port expects TLS, use tls://; "+
			"if %q is already connected, give another --origin-host", err, host)
	case isRefusal && refused.Result == wire.UnknownPeer:
		return fmt.Errorf("%w; admit %q in its `peers`, or give a name that it knows with --origin-host", err, host)
	case isRefusal && refused.Result == wire.NoCommonApplication:
		return fmt.Errorf("%w; it does not serve %s, so check --to", err, s.request.Application)
	case isRefusal, errors.Is(err, client.ErrClosed):
		return fmt.Errorf("%w; its log says why, and if %q is already connected, give another --origin-host", err, host)
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%w; --timeout is %s", err, s.timeout)
	default:
		return err
	}
}

// failure names an answer's result, and what to do next where that is known.
func (s *sender) failure(result wire.Result) error {
	var advice string
	switch {
	case result == 0:
		return errors.New("the answer has neither Result-Code nor Experimental-Result")
	case result == wire.RedirectIndication:
		advice = "; add --follow-redirect to ask the host that it names"
	case result == wire.RealmNotServed:
		advice = "; name the server's realm with --realm"
	case result == wire.UnableToDeliver:
		advice = "; check --realm and --host, and that the server is connected: `secant status` shows an agent's links"
	case result.Is(wire.UserUnknown) && s.request.LacksAddressRealm:
		advice = "; if the address is in an address realm, name that with --address-realm"
	case result.Is(wire.UserUnknown):
		advice = "; check the user, or the address and its --address-realm: " +
			"`secant explain` shows who is asked, and `secant records` what a backend holds"
	case result.Is(wire.OperationNotAllowed):
		advice = fmt.Sprintf("; the server does not let %q do this, so check --origin-host and, for udr and snr, --af",
			s.request.Origin.Host)
	case result.Is(wire.UnauthorizedRequestingNetwork):
		advice = fmt.Sprintf("; the server does not serve the realm %q, so check --origin-host and --origin-realm",
			s.request.Origin.Realm)
	}
	return fmt.Errorf("the result is %s%s", result, advice)
}
