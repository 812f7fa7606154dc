package peers

import (
	"context"
	"net"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

// connect makes the transport connection: I-Snd-Conn-Req.
func (sm *machine) connect(ctx context.Context) outcome {
	url := sm.redial.url()
	conn, err := sm.manager.dial(ctx, url, sm.entry)
	if isTLSFailure(err) {
		return outcome{failure: ioFailure(err)}
	}
	if err != nil {
		return outcome{failure: causeDialFailed.because("%v", err)}
	}
	// The CEA must then give this identity too.
	if _, err := transport.Authenticate(conn, sm.name); err != nil {
		_ = conn.Close()
		return outcome{failure: causeWrongCertificate.because("%v", err)}
	}
	c := newConnection(conn)
	c.entry, c.url, c.dialled = sm.entry, url, true
	return outcome{connection: c}
}

// exchange sends the CER and processes the CEA: I-Snd-CER, Process-CEA.
func (sm *machine) exchange(ctx context.Context, c *connection) outcome {
	request := sm.manager.node.capabilitiesRequest(c.conn, sm.entry)
	var answer wire.Frame
	err := c.interruptibly(ctx, func() (err error) {
		_, err = c.conn.Write(request)
		if err == nil {
			answer, err = c.readFirst(sm.manager.options.Limits.HandshakeMessageSize)
		}
		return err
	})
	var failure *reason
	if err != nil {
		failure = c.handshakeFailure(err, "CEA")
	} else {
		c.remote, failure = sm.processCEA(request, answer, c.conn)
	}
	if failure != nil {
		_ = c.conn.Close()
		return outcome{failure: failure}
	}
	return outcome{connection: c}
}

func (sm *machine) processCEA(request, answer wire.Frame, conn net.Conn) (capabilities, *reason) {
	if answer.IsRequest() || answer.Command() != wire.CapabilitiesExchange {
		return capabilities{}, causeUnexpectedMessage.because("the first message was %s: expected a CEA", describe(answer))
	}
	ours := sm.manager.options.Origin.Host
	remote, malformed := readCEA(answer)
	switch result := answer.Result(); {
	case remote.origin.Host.Equal(ours):
		return remote, causeOwnIdentity.because("the node there has our own identity; check that connect does not lead back here")
	case result == wire.ElectionLost:
		return remote, causeElection.because("the peer answered %s", result)
	case result != 0 && !result.IsSuccess():
		return remote, causeRefusedByPeer.because("the peer answered %s%s", result, explainRefusal(answer, ours))
	case malformed != nil:
		return remote, causeBadCapabilities.because("in its CEA, %s", malformed.Message)
	case answer.HopByHop() != request.HopByHop():
		return remote, causeUnexpectedMessage.because("its CEA has the Hop-by-Hop id %#x: expected that of our CER, %#x",
			answer.HopByHop(), request.HopByHop())
	case !remote.origin.Host.Equal(sm.name):
		return remote, causeWrongIdentity.because("the node there is %s, not %s; "+
			"correct identity or connect in the peer's entry", remote.origin.Host, sm.name)
	}
	return remote, remote.agree(sm.entry.advertised(), conn)
}

func explainRefusal(answer wire.Frame, ours wire.Identity) string {
	const longest = 200
	var text string
	if message := answer.AVPs().Find(wire.ErrorMessage).Data(); len(message) > 0 {
		text = " (" + string(message[:min(len(message), longest)]) + ")"
	}
	switch answer.Result() {
	case wire.UnknownPeer:
		return text + "; add " + string(ours) + " to the peer's own list of peers"
	case wire.NoCommonApplication:
		return text + "; name one of its applications in advertise"
	case wire.NoCommonSecurity:
		return text + "; if it requires TLS, dial its TLS port with tls://; in-band security is not supported"
	default:
		return text
	}
}
