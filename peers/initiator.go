package peers

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

const (
	firstRedial = time.Second
	// A peer that asked to be left alone is dialled after this many reconnect periods, or leastHoldOff.
	holdOffPeriods = 10
	leastHoldOff   = 30 * time.Second
	// remindEvery is how often the log repeats that a peer still fails in the same way.
	remindEvery = 10 * time.Minute
)

// connect makes the transport connection: I-Snd-Conn-Req.
func (p *peer) connect(ctx context.Context, url transport.URL) outcome {
	conn, err := p.manager.dial(ctx, url, p.identity)
	if isTLSFailure(err) {
		return outcome{failure: lost(err)}
	}
	if err != nil {
		return outcome{failure: causeDialFailed.because("%v", err)}
	}
	// The CEA must then give this identity too.
	if _, err := transport.Authenticate(conn, p.identity); err != nil {
		_ = conn.Close()
		return outcome{failure: causeWrongCertificate.because("%v", err)}
	}
	dialled := newCandidate(conn)
	dialled.entry, dialled.url = p.entry, url
	return outcome{candidate: dialled}
}

// exchange sends the CER and processes the CEA: I-Snd-CER, Process-CEA.
func (p *peer) exchange(ctx context.Context, dialled *candidate) outcome {
	request := p.manager.node.capabilitiesRequest(dialled.conn, p.entry.advertised())
	var answer wire.Frame
	err := dialled.interruptibly(ctx, func() (err error) {
		if _, err = dialled.conn.Write(request); err == nil {
			answer, err = dialled.readFirst(p.manager.options.Limits.HandshakeMessageSize)
		}
		return err
	})
	var failure *ending
	if err != nil {
		failure = dialled.handshakeFailure(err, "CEA")
	} else {
		dialled.remote, failure = p.processCEA(request, answer, dialled.conn)
	}
	if failure != nil {
		_ = dialled.conn.Close()
		return outcome{failure: failure}
	}
	return outcome{candidate: dialled}
}

func (p *peer) processCEA(request, answer wire.Frame, conn net.Conn) (capabilities, *ending) {
	if answer.IsRequest() || answer.Command() != wire.CapabilitiesExchange {
		return capabilities{}, causeUnexpectedMessage.because("the first message was %s: expected a CEA", describe(answer))
	}
	ours := p.manager.options.Origin.Host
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
		return remote, causeUnexpectedMessage.because("its CEA has the Hop-by-Hop id %#x: expected that of our CER, %#x", answer.HopByHop(), request.HopByHop())
	case !remote.origin.Host.Equal(p.identity):
		return remote, causeWrongIdentity.because("the node there is %s, not %s; correct identity or connect in the peer's entry", remote.origin.Host, p.identity)
	}
	why, _ := remote.agree(p.entry.advertised(), conn)
	return remote, why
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

// redial decides where and when a peer is dialled next. Its addresses are tried in order without a
// pause; the wait between rounds starts at a second and doubles up to the longest.
type redial struct {
	urls    []transport.URL
	longest time.Duration

	index    int
	due      time.Time
	backoff  time.Duration
	failures int
	logged   map[failureKind]time.Time
}

func newRedial(urls []transport.URL, longest time.Duration) redial {
	return redial{urls: urls, longest: longest, logged: map[failureKind]time.Time{}}
}

type failureKind struct {
	url   transport.URL
	cause cause
}

func (r *redial) url() transport.URL { return r.urls[r.index] }

// failed notes a failed attempt, and reports whether it is news.
func (r *redial) failed(why cause) (isNews bool) {
	kind := failureKind{r.url(), why}
	if last, seen := r.logged[kind]; !seen || time.Since(last) >= remindEvery {
		r.logged[kind], isNews = time.Now(), true
	}
	r.failures++
	if r.index++; r.index == len(r.urls) {
		r.backOff()
	}
	return isNews
}

// linkClosed plans the next attempt after a link. Only one that proved itself resets the backoff.
func (r *redial) linkClosed(why cause, proven bool) {
	clear(r.logged)
	r.failures = 0
	if proven {
		r.backoff = 0
	}
	r.backOff()
	if why.isOurs() {
		r.due = time.Now()
	}
	if why == causePeerBusy || why == causePeerUnwilling {
		r.due = time.Now().Add(max(holdOffPeriods*r.longest, leastHoldOff))
	}
}

func (r *redial) backOff() {
	r.backoff = min(max(2*r.backoff, firstRedial), r.longest)
	wait := r.backoff
	if wait > firstRedial {
		wait -= rand.N(wait / 4)
	}
	r.index, r.due = 0, time.Now().Add(wait)
}

func (r *redial) attr() slog.Attr {
	return slog.Duration("redial_in", max(0, time.Until(r.due)).Round(10*time.Millisecond))
}
