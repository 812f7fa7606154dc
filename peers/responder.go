package peers

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

// startGrace is how long a CER waits for Start. Most starts are shorter, and a refusal costs the peer its Tc.
const startGrace = time.Second

// receive starts the handshake of an accepted connection. Over the limit, it closes it before reading or allocating.
func (m *Manager) receive(conn net.Conn) {
	if limit := m.options.Limits.Handshakes; !m.handshakes.tryAcquire(limit) {
		why := causeTooManyHandshakes.because("%d connections already await their CER; "+
			"if they are all peers, raise limits.handshakes", limit)
		m.refusals.LogAttrs(m.running, slog.LevelWarn, "connection refused",
			why.attrs(slog.String("address", conn.RemoteAddr().String()))...)
		_ = conn.Close()
		return
	}
	m.goroutines.Go(func() {
		defer m.handshakes.release()
		m.awaitCER(conn)
	})
}

// awaitCER reads and checks a new connection's CER, then passes it to its peer's machine (RFC 6733 section 5.6.1).
func (m *Manager) awaitCER(conn net.Conn) {
	ctx, cancel := context.WithTimeout(m.running, m.settings.Load().timers.Handshake)
	defer cancel()
	c := newConnection(conn)
	err := c.interruptibly(ctx, func() (err error) {
		err = transport.Handshake(conn)
		if err == nil {
			c.request, err = c.readFirst(m.options.Limits.HandshakeMessageSize)
		}
		return err
	})
	if err != nil {
		var answer wire.Frame
		if broken, ok := errors.AsType[*wire.Error](err); ok {
			answer = m.node.refuseHeader(c.input.brokenHeader(), broken)
		}
		m.drop(c, c.handshakeFailure(err, "CER"), answer)
		return
	}
	if first := c.request; !first.IsRequest() || first.Command() != wire.CapabilitiesExchange {
		m.drop(c, causeUnexpectedMessage.because("the first message was %s: expected a CER", describe(first)), nil)
		return
	}

	if !m.awaitStart(ctx) {
		m.refuse(c, causeStarting.because("we are still opening our stores; the peer is admitted once the log says ready").
			answering(wire.TooBusy, "the agent is still starting"))
		return
	}
	current := m.settings.Load()
	if why := m.admit(ctx, c, current); why != nil {
		m.refuse(c, why)
		return
	}
	m.handOver(c, current)
}

func (m *Manager) awaitStart(ctx context.Context) bool {
	select {
	case <-m.started:
	case <-time.After(startGrace):
	case <-ctx.Done():
	}
	select {
	case <-m.started:
		return true
	default:
		return false
	}
}

// admit processes a CER (RFC 6733 section 5.3), and returns why it is refused, or nil. It sets the connection's
// entry only once the peer is known, since the CEA advertises that entry's applications.
func (m *Manager) admit(ctx context.Context, c *connection, current *settings) *reason {
	remote, malformed := readCER(c.request)
	c.remote = remote
	if malformed != nil {
		return &reason{causeBadCapabilities, "its CER got " + malformed.Error(), malformed}
	}
	identity := remote.origin.Host
	entry := current.For(identity)
	authenticated, err := transport.Authenticate(c.conn, identity)
	var why *reason
	switch {
	case err != nil:
		return causeWrongCertificate.because("%v", err).
			answering(wire.UnknownPeer, "the certificate does not name the Origin-Host %s", identity)
	case identity.Equal(m.options.Origin.Host):
		why = causeOwnIdentity.because("it claims our own identity; " +
			"give each node its own, and check that no connect address leads back here")
	case slices.ContainsFunc(current.hosted, identity.Equal):
		why = causeOwnIdentity.because("it claims the identity of one of our backends; give each node its own")
	case entry == nil:
		why = causeUnknownPeer.because("no entry matches; to admit it, add {identity: %s} to peers", identity)
	case entry.Via != "":
		why = causeUnknownPeer.because("its entry puts it behind %s; to admit it directly, remove via", entry.Via)
	}
	if why != nil {
		return why.answering(wire.UnknownPeer, unknownPeer, identity)
	}
	for _, ip := range transport.IPs(c.conn.RemoteAddr()) {
		if !entry.admits(ctx, ip) {
			return causeAddressNotAllowed.because("to admit it from there, add %s to from in the entry for %s", ip, entry.Identity).
				answering(wire.UnknownPeer, unknownPeer, identity)
		}
	}
	c.entry = entry
	if entry.needsTLS() && !authenticated {
		return causeTLSRequired.because("its entry requires TLS with a certificate; "+
			"have it dial a tls:// listener with one, or set tls to optional in the entry").
			answering(wire.NoCommonSecurity, "%s must connect over TLS, with a certificate", identity)
	}
	return remote.agree(entry.advertised(), c.conn)
}

const unknownPeer = "%s is not a known peer at this address"

// admits reports whether the entry's peers may dial us from the address. Host names are resolved
// each time, so that a peer that moves is followed.
func (e *Entry) admits(ctx context.Context, address netip.Addr) bool {
	if len(e.From) > 0 {
		return slices.ContainsFunc(e.From, func(from network) bool { return from.contains(address) })
	}
	if address.IsLoopback() {
		return true
	}
	for _, url := range e.Connect {
		for _, host := range url.Hosts() {
			// A name that does not resolve admits nobody; dialling it reports why.
			known, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
			if slices.ContainsFunc(known, func(ip netip.Addr) bool { return ip.Unmap().WithZone("") == address }) {
				return true
			}
		}
	}
	return false
}

// refuse answers a CER with the reason's error and closes its connection.
func (m *Manager) refuse(c *connection, why *reason) {
	m.drop(c, why, m.node.capabilitiesAnswer(c.request, c.conn, c.entry, why.refusal))
}

// drop closes an accepted connection, after sending the answer if there is one.
func (m *Manager) drop(c *connection, why *reason, answer wire.Frame) {
	attrs := why.attrs(c.addressAttr())
	if identity := c.remote.origin.Host; identity != "" {
		attrs = slices.Insert(attrs, 0, slog.String("peer", string(identity)))
		m.recordRefusal(identity, why)
	}
	level := why.cause.level()
	// A load balancer's health check connects and closes without sending anything.
	silent := c.request == nil && c.input.end == 0
	if silent && why.cause != causeHandshakeTimeout && why.cause != causeTLSFailed {
		level = slog.LevelDebug
	}
	m.refusals.LogAttrs(m.running, level, "connection refused", attrs...)

	// After a TLS failure we have sent an alert, which an immediate close could discard.
	if answer == nil && why.cause != causeTLSFailed {
		_ = c.conn.Close()
		return
	}
	m.goroutines.Go(func() {
		deliver := func() {
			if answer != nil {
				_, _ = c.conn.Write(answer)
			}
		}
		if m.lingering.tryAcquire(m.options.Limits.Handshakes) {
			defer m.lingering.release()
			closeGracefully(m.lingerCtx, c.conn, deliver)
			return
		}
		_ = c.conn.SetDeadline(time.Now().Add(linger))
		deliver()
		_ = c.conn.Close()
	})
}

func describe(frame wire.Frame) string {
	if frame.IsRequest() {
		return "the request " + frame.Command().String()
	}
	return "the answer " + frame.Command().AnswerName()
}
