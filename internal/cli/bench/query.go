package bench

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

const (
	noStateMaintained = 1
	sessionDigits     = 16
)

// workload makes one connection's requests and checks their answers. A request is computed from its number alone, so
// nothing of it is kept while it is in flight.
type workload struct {
	options       *LoadOptions
	origin        wire.Origin
	sessionPrefix []byte
	queries       map[uint32]*query // by the class of the key, and the application
}

// query is the requests of one application for one class of keys.
type query struct {
	keyClass
	request, answer pattern
	last            verdict // of the answer that the pattern was learnt from
}

// verdict is the result of checking an answer.
type verdict struct {
	fault  fault
	result wire.Result
	hasKey bool // it repeats the request's key
}

func newWorkload(options *LoadOptions, origin wire.Origin) *workload {
	return &workload{
		options: options, origin: origin, queries: map[uint32]*query{},
		sessionPrefix: fmt.Appendf(nil, "%s;%d;", origin.Host, time.Now().Unix()),
	}
}

func (w *workload) pick(number uint64) (*query, key) {
	index := w.options.Mix.pick(mix64(^number))
	keys := w.options.keys(applications[index])
	picked, class := keys.pick(mix64(number))
	id := class*uint32(len(applications)) + uint32(index)
	q := w.queries[id]
	if q == nil {
		q = &query{keyClass: keys.classes[class]}
		q.request.learn(w.encode(applications[index], q.keyClass), q.avp)
		w.queries[id] = q
	}
	return q, picked
}

// encode returns an e2 UDR, an Ne bind query or an SLh RIR, with its blanks empty.
func (w *workload) encode(application wire.Application, class keyClass) wire.Frame {
	out := wire.Begin(nil, wire.Header{
		Flags: wire.FlagRequest | wire.FlagProxiable, Command: queryCommand(application), Application: application,
	})
	out = wire.AppendAVP(out, wire.SessionID, wire.Mandatory, string(w.sessionPrefix)+strings.Repeat("0", sessionDigits))
	out, group := wire.BeginGroup(out, wire.VendorSpecificApplicationID, wire.Mandatory)
	out = wire.AppendUint32(out, wire.VendorID, wire.Mandatory, uint32(application.Vendor()))
	out = wire.AppendUint32(out, wire.AuthApplicationID, wire.Mandatory, uint32(application))
	wire.EndGroup(out, group)
	out = wire.AppendUint32(out, wire.AuthSessionState, wire.Mandatory, noStateMaintained)
	out = wire.AppendAVP(out, wire.OriginHost, wire.Mandatory, w.origin.Host)
	out = wire.AppendAVP(out, wire.OriginRealm, wire.Mandatory, w.origin.Realm)
	if w.options.Host != "" {
		out = wire.AppendAVP(out, wire.DestinationHost, wire.Mandatory, w.options.Host)
	}
	out = wire.AppendAVP(out, wire.DestinationRealm, wire.Mandatory, w.options.Realm)

	blank := make([]byte, class.size())
	if class.avp != wire.GloballyUniqueAddress {
		return wire.AppendAVP(out, class.avp, wire.Mandatory, blank).Seal()
	}
	out, group = wire.BeginGroup(out, wire.GloballyUniqueAddress, wire.Mandatory)
	if len(blank) == 4 {
		out = wire.AppendAVP(out, wire.FramedIPAddress, wire.Mandatory, blank)
	} else {
		out = wire.AppendAVP(out, wire.FramedIPv6Prefix, wire.Mandatory, append([]byte{0, 128}, blank...))
	}
	if class.realm != "" {
		out = wire.AppendAVP(out, wire.AddressRealm, wire.Mandatory, class.realm)
	}
	wire.EndGroup(out, group)
	if application == wire.AppE2 {
		out = wire.AppendAVP(out, e2.AFApplicationIdentifier, wire.Mandatory, w.options.AF)
	}
	return out.Seal()
}

func sessionSuffix(number uint64) (digits [sessionDigits]byte) {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], number)
	hex.Encode(digits[:], raw[:])
	return digits
}

// appendRequest appends a whole request, with its Hop-by-Hop and End-to-End ids left to the caller.
func (w *workload) appendRequest(dst []byte, number uint64) []byte {
	q, asked := w.pick(number)
	session := sessionSuffix(number)
	q.request.fill(session[:], asked[:])
	return append(dst, q.request.frame...)
}

// check checks an answer, except for its Hop-by-Hop and End-to-End ids.
func (w *workload) check(answer wire.Frame, number uint64) verdict {
	q, asked := w.pick(number)
	session := sessionSuffix(number)
	if len(answer) == len(q.answer.frame) {
		q.answer.fill(session[:], asked[:])
		if q.answer.equals(answer) {
			return q.last
		}
	}
	suffix, ours := bytes.CutPrefix(answer.AVPs().Find(wire.SessionID).Data(), w.sessionPrefix)
	result, repeated := answer.Result(), answer.AVPs().Find(q.avp)
	switch {
	case answer.Check() != nil, !hasOrigin(answer), result.IsSuccess() && answer.Flags()&wire.FlagError != 0:
		return verdict{fault: malformed}
	case answer.Command() != q.request.frame.Command() || answer.Application() != q.request.frame.Application():
		return verdict{fault: wrongCommand}
	case !ours || !bytes.Equal(suffix, session[:]):
		return verdict{fault: wrongSession}
	case repeated != nil && !q.holds(repeated, asked): // a server need not repeat the key
		return verdict{fault: wrongKey}
	}
	if found := q.checkServer(answer, result); found != noFault {
		return verdict{fault: found}
	}
	q.answer.learn(answer, q.avp)
	q.last = verdict{result: result, hasKey: repeated != nil}
	return q.last
}

func hasOrigin(answer wire.Frame) bool {
	return len(answer.AVPs().Find(wire.OriginHost).Data()) > 0 && len(answer.AVPs().Find(wire.OriginRealm).Data()) > 0
}

func (q *query) holds(avp wire.AVP, asked key) bool {
	if q.avp != wire.GloballyUniqueAddress {
		return bytes.Equal(avp.Data(), asked[len(asked)-q.size():])
	}
	got, err := wire.ParseUniqueAddress(avp)
	inRealm := q.realm == "" || addressrealm.Equal(got.Realm, q.realm) ||
		q.rewritten != "" && addressrealm.Equal(got.Realm, q.rewritten)
	return err == nil && inRealm && got.Prefix.Contains(netip.AddrFrom16(asked).Unmap())
}

// checkServer checks who gave a success, or whom a redirect names (RFC 6733 section 6.12).
func (q *query) checkServer(answer wire.Frame, result wire.Result) fault {
	if result != wire.RedirectIndication {
		if q.target != "" && result.IsSuccess() && !wire.EqualFold(answer.AVPs().Find(wire.OriginHost).Data(), q.target) {
			return wrongServer
		}
		return noFault
	}
	hosts, named := 0, q.target == ""
	for avp := range answer.AVPs().All() {
		if avp.ID() == wire.RedirectHost {
			host := uriHost(avp.Data())
			if len(host) == 0 {
				return badRedirect
			}
			hosts++
			named = named || wire.EqualFold(host, q.target)
		}
	}
	switch {
	case hosts == 0 || answer.Flags()&wire.FlagError == 0:
		return badRedirect
	case !named:
		return wrongServer
	}
	return noFault
}

// uriHost returns the host of a DiameterURI, or nothing if it is not one.
func uriHost(uri []byte) []byte {
	scheme, host, _ := bytes.Cut(uri, []byte("://"))
	if !wire.EqualFold(scheme, "aaa") && !wire.EqualFold(scheme, "aaas") {
		return nil
	}
	if end := bytes.IndexAny(host, ":;"); end >= 0 {
		return host[:end]
	}
	return host
}
