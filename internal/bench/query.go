package bench

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/secant-dra/secant/wire"
)

// workload makes one connection's requests and judges their answers. A request follows from its
// number alone, so nothing of it is kept while it is in flight.
type workload interface {
	// appendRequest appends a whole request, with its Hop-by-Hop and End-to-End ids left to the caller.
	appendRequest(dst []byte, number uint64) []byte
	// check judges all of an answer but those ids.
	check(answer wire.Frame, number uint64) verdict
}

// verdict is what an answer was found to be.
type verdict struct {
	fault  fault
	result wire.Result
	keyed  bool // it repeats the request's key
}

const (
	afApplicationIdentifier = wire.Of3GPP + 504
	noStateMaintained       = 1
	sessionDigits           = 16
)

// addressQueries is the workload of e2 User-Data-Requests for addresses spread over a range.
type addressQueries struct {
	request, answer pattern
	last            verdict // of the answer that the pattern was learnt from
	sessionPrefix   []byte
	addresses       netip.Prefix
	addressRealm    string
	first, hostMask [2]uint64
}

func newAddressQueries(options LoadOptions, origin wire.Origin) *addressQueries {
	q := &addressQueries{
		sessionPrefix: fmt.Appendf(nil, "%s;%d;", origin.Host, time.Now().Unix()),
		addresses:     options.Range.Masked(),
		addressRealm:  options.AddressRealm,
	}
	address := q.addresses.Addr()
	first, hostBits := address.As16(), address.BitLen()-q.addresses.Bits()
	q.first = [2]uint64{binary.BigEndian.Uint64(first[:]), binary.BigEndian.Uint64(first[8:])}
	q.hostMask = [2]uint64{1<<max(hostBits-64, 0) - 1, 1<<hostBits - 1}

	out := wire.Begin(nil, wire.Header{
		Flags: wire.FlagRequest | wire.FlagProxiable, Command: wire.UserData, Application: wire.AppE2,
	})
	out = wire.AppendAVP(out, wire.SessionID, wire.Mandatory, string(q.sessionPrefix)+strings.Repeat("0", sessionDigits))
	out, group := wire.BeginGroup(out, wire.VendorSpecificApplicationID, wire.Mandatory)
	out = wire.AppendUint32(out, wire.VendorID, wire.Mandatory, uint32(wire.VendorETSI))
	out = wire.AppendUint32(out, wire.AuthApplicationID, wire.Mandatory, uint32(wire.AppE2))
	wire.EndGroup(out, group)
	out = wire.AppendUint32(out, wire.AuthSessionState, wire.Mandatory, noStateMaintained)
	out = wire.AppendAVP(out, wire.OriginHost, wire.Mandatory, origin.Host)
	out = wire.AppendAVP(out, wire.OriginRealm, wire.Mandatory, origin.Realm)
	if options.Host != "" {
		out = wire.AppendAVP(out, wire.DestinationHost, wire.Mandatory, options.Host)
	}
	out = wire.AppendAVP(out, wire.DestinationRealm, wire.Mandatory, options.Realm)

	out, group = wire.BeginGroup(out, wire.GloballyUniqueAddress, wire.Mandatory)
	if address.Is4() {
		out = wire.AppendAVP(out, wire.FramedIPAddress, wire.Mandatory, address.AsSlice())
	} else {
		out = wire.AppendAVP(out, wire.FramedIPv6Prefix, wire.Mandatory, append([]byte{0, 128}, first[:]...))
	}
	if options.AddressRealm != "" {
		out = wire.AppendAVP(out, wire.AddressRealm, wire.Mandatory, options.AddressRealm)
	}
	wire.EndGroup(out, group)
	q.request.learn(wire.AppendAVP(out, afApplicationIdentifier, wire.Mandatory, options.AF).Seal())
	return q
}

// address scatters consecutive numbers over the range, so that no table is measured from its cache.
func (q *addressQueries) address(number uint64) (address [16]byte) {
	low := scatter(number)
	binary.BigEndian.PutUint64(address[:], q.first[0]|scatter(low)&q.hostMask[0])
	binary.BigEndian.PutUint64(address[8:], q.first[1]|low&q.hostMask[1])
	return address
}

// scatter is the output function of the SplitMix64 generator.
func scatter(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func sessionSuffix(number uint64) (digits [sessionDigits]byte) {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], number)
	hex.Encode(digits[:], raw[:])
	return digits
}

func (q *addressQueries) fill(message *pattern, number uint64) {
	session, address := sessionSuffix(number), q.address(number)
	message.fill(session[:], address[:])
}

func (q *addressQueries) appendRequest(dst []byte, number uint64) []byte {
	q.fill(&q.request, number)
	return append(dst, q.request.frame...)
}

func (q *addressQueries) check(answer wire.Frame, number uint64) verdict {
	if len(answer) == len(q.answer.frame) {
		if q.fill(&q.answer, number); q.answer.equals(answer) {
			return q.last
		}
	}
	if found := q.findFault(answer, number); found != noFault {
		return verdict{fault: found}
	}
	q.answer.learn(answer)
	q.last = verdict{result: answer.Result(), keyed: answer.AVPs().Find(wire.GloballyUniqueAddress) != nil}
	return q.last
}

func (q *addressQueries) findFault(answer wire.Frame, number uint64) fault {
	want := sessionSuffix(number)
	suffix, ours := bytes.CutPrefix(answer.AVPs().Find(wire.SessionID).Data(), q.sessionPrefix)
	switch {
	case answer.Check() != nil:
		return malformed
	case answer.Command() != wire.UserData || answer.Application() != wire.AppE2:
		return wrongCommand
	case !ours || !bytes.Equal(suffix, want[:]):
		return wrongSession
	}
	// A CLF need not repeat the address. The echo server always does.
	if key := answer.AVPs().Find(wire.GloballyUniqueAddress); key != nil {
		asked := netip.AddrFrom16(q.address(number)).Unmap()
		got, err := wire.ParseUniqueAddress(key)
		if err != nil || !got.Prefix.Contains(asked) || q.addressRealm != "" && !wire.EqualFold(got.Realm, q.addressRealm) {
			return wrongKey
		}
	}
	return noFault
}
