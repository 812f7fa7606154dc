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

// awaitCER reads and checks a new connection's CER, then passes it to its peer's state machine (RFC 6733 section
// 5.6.1).
func (m *Manager) awaitCER(conn net.Conn) {
	ctx, cancel := context.WithTimeout(m.running, m.settings.Load().timers.Handshake)
	defer cancel()
	incoming := newConnection(conn)
	err := incoming.interruptibly(ctx, func() (err error) {
		if err = transport.Handshake(conn); err == nil {
			incoming.request, err = incoming.readFirst(m.options.Limits.HandshakeMessageSize)
		}
		return err
	})
	if err != nil {
		var answer wire.Frame
		if broken, ok := errors.AsType[*wire.Error](err); ok {
			answer = m.node.refuseHeader(incoming.input.brokenHeader(), broken)
		}
		m.drop(incoming, incoming.handshakeFailure(err, "CER"), answer)
		return
	}
	if first := incoming.request; !first.IsRequest() || first.Command() != wire.CapabilitiesExchange {
		m.drop(incoming, causeUnexpectedMessage.because("the first message was %s: expected a CER", describe(first)), nil)
		return
	}

	if !m.awaitStart(ctx) {
		m.refuse(incoming, nil, causeStarting.because("we are still opening our stores; "+
			"the peer is admitted once the log says ready"),
			wire.Errorf(wire.TooBusy, "the agent is still starting"))
		return
	}
	current := m.settings.Load()
	entry, why, refusal := m.admit(ctx, incoming, current)
	if refusal != nil {
		m.refuse(incoming, entry, why, refusal)
		return
	}
	incoming.entry = entry
	m.handOver(incoming, current)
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

// admit processes a CER (RFC 6733 section 5.3). A refusal comes with a reason for our log, which may say more than
// the sender should learn. The entry is nil unless the peer is known.
func (m *Manager) admit(ctx context.Context, incoming *connection, current *settings) (*Entry, *reason, *wire.Error) {
	var refusal *wire.Error
	incoming.remote, refusal = readCER(incoming.request)
	if refusal != nil {
		return nil, causeBadCapabilities.because("its CER got %v", refusal), refusal
	}
	identity := incoming.remote.origin.Host
	entry := current.entryFor(identity)
	unknown := unknownPeer(identity)
	authenticated, err := transport.Authenticate(incoming.conn, identity)
	switch {
	case err != nil:
		return nil, causeWrongCertificate.because("%v", err),
			wire.Errorf(wire.UnknownPeer, "the certificate does not name the Origin-Host %s", identity)
	case identity.Equal(m.options.Origin.Host):
		return nil, causeOwnIdentity.because("it claims our own identity; " +
			"give each node its own, and check that no connect address leads back here"), unknown
	case slices.ContainsFunc(current.hosted, identity.Equal):
		return nil, causeOwnIdentity.because("it claims the identity of one of our backends; give each node its own"), unknown
	case entry == nil:
		return nil, causeUnknownPeer.because("no entry matches; to admit it, add {identity: %s} to peers", identity), unknown
	case entry.Via != "":
		return nil, causeUnknownPeer.because("its entry puts it behind %s; to admit it directly, remove via", entry.Via), unknown
	}
	for _, address := range transport.IPs(incoming.conn.RemoteAddr()) {
		if !entry.admits(ctx, address) {
			return nil, causeAddressNotAllowed.because("to admit it from there, add %s to from in the entry for %s",
				address, entry.Identity), unknown
		}
	}
	if entry.needsTLS() && !authenticated {
		why := causeTLSRequired.because("its entry requires TLS with a certificate; " +
			"have it dial a tls:// listener with one, or set tls to optional in the entry")
		return entry, why, wire.Errorf(wire.NoCommonSecurity, "%s must connect over TLS, with a certificate", identity)
	}
	why, refusal := incoming.remote.agree(entry.advertised(), incoming.conn)
	return entry, why, refusal
}

func unknownPeer(identity wire.Identity) *wire.Error {
	return wire.Errorf(wire.UnknownPeer, "%s is not a known peer at this address", identity)
}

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

// refuse answers a CER with an error and closes its connection.
func (m *Manager) refuse(incoming *connection, entry *Entry, why *reason, refusal *wire.Error) {
	m.drop(incoming, why, m.node.capabilitiesAnswer(incoming.request, incoming.conn, entry.advertised(), refusal))
}

// drop closes an accepted connection, after sending the answer if there is one.
func (m *Manager) drop(incoming *connection, why *reason, answer wire.Frame) {
	attrs := why.attrs(incoming.addressAttr())
	if identity := incoming.remote.origin.Host; identity != "" {
		attrs = slices.Insert(attrs, 0, slog.String("peer", string(identity)))
		m.recordRefusal(identity, why)
	}
	level := why.cause.level()
	// A load balancer's health check connects and closes without sending anything.
	if silent := incoming.request == nil && incoming.input.end == 0; silent && why.cause != causeHandshakeTimeout &&
		why.cause != causeTLSFailed {
		level = slog.LevelDebug
	}
	m.refusals.LogAttrs(m.running, level, "connection refused", attrs...)

	// After a TLS failure we have sent an alert, which an immediate close could discard.
	if answer == nil && why.cause != causeTLSFailed {
		_ = incoming.conn.Close()
		return
	}
	m.goroutines.Go(func() {
		deliver := func() {
			if answer != nil {
				_, _ = incoming.conn.Write(answer)
			}
		}
		if m.lingering.tryAcquire(m.options.Limits.Handshakes) {
			defer m.lingering.release()
			closeGracefully(m.lingerCtx, incoming.conn, deliver)
			return
		}
		_ = incoming.conn.SetDeadline(time.Now().Add(linger))
		deliver()
		_ = incoming.conn.Close()
	})
}

func describe(frame wire.Frame) string {
	if frame.IsRequest() {
		return "the request " + frame.Command().String()
	}
	return "the answer " + frame.Command().AnswerName()
}
