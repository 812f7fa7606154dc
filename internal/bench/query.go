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
	// check returns what is wrong with an answer, if anything, and whether it repeats the request's key.
	check(answer wire.Frame, number uint64) (found fault, keyed bool)
}

const (
	afApplicationIdentifier = wire.Of3GPP + 504
	noStateMaintained       = 1
	sessionDigits           = 16
)

// addressQueries is the workload of e2 User-Data-Requests for addresses spread over a range.
type addressQueries struct {
	template             wire.Frame
	sessionPrefix        []byte
	sessionAt, addressAt int
	addresses            netip.Prefix
	addressRealm         string
	first, hostMask      [2]uint64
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
	q.sessionAt = bytes.Index(out, q.sessionPrefix) + len(q.sessionPrefix)
	out = appendApplication(out, wire.AppE2)
	out = wire.AppendUint32(out, wire.AuthSessionState, wire.Mandatory, noStateMaintained)
	out = appendOrigin(out, origin)
	if options.Host != "" {
		out = wire.AppendAVP(out, wire.DestinationHost, wire.Mandatory, options.Host)
	}
	out = wire.AppendAVP(out, wire.DestinationRealm, wire.Mandatory, options.Realm)

	out, group := wire.BeginGroup(out, wire.GloballyUniqueAddress, wire.Mandatory)
	if address.Is4() {
		out = wire.AppendAVP(out, wire.FramedIPAddress, wire.Mandatory, address.AsSlice())
		q.addressAt = len(out) - 4
	} else {
		out = wire.AppendAVP(out, wire.FramedIPv6Prefix, wire.Mandatory, append([]byte{0, 128}, first[:]...))
		q.addressAt = len(out) - 2 - len(first) // two bytes of padding follow it
	}
	if options.AddressRealm != "" {
		out = wire.AppendAVP(out, wire.AddressRealm, wire.Mandatory, options.AddressRealm)
	}
	wire.EndGroup(out, group)
	q.template = wire.AppendAVP(out, afApplicationIdentifier, wire.Mandatory, options.AF).Seal()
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

func (q *addressQueries) appendRequest(dst []byte, number uint64) []byte {
	dst = append(dst, q.template...)
	request := dst[len(dst)-len(q.template):]
	session, address := sessionSuffix(number), q.address(number)
	copy(request[q.sessionAt:], session[:])
	copy(request[q.addressAt:], address[len(address)-q.addresses.Addr().BitLen()/8:])
	return dst
}

func (q *addressQueries) check(answer wire.Frame, number uint64) (found fault, keyed bool) {
	if answer.Command() != wire.UserData || answer.Application() != wire.AppE2 {
		return wrongCommand, false
	}
	var session, key wire.AVP
	for avp := range answer.AVPs().All() {
		switch avp.ID() {
		case wire.SessionID:
			session = avp
		case wire.GloballyUniqueAddress:
			key = avp
		}
	}
	want := sessionSuffix(number)
	if suffix, ours := bytes.CutPrefix(session.Data(), q.sessionPrefix); !ours || !bytes.Equal(suffix, want[:]) {
		return wrongSession, false
	}
	// A CLF need not repeat the address. The echo server always does.
	if key == nil {
		return noFault, false
	}
	asked := netip.AddrFrom16(q.address(number)).Unmap()
	got, err := wire.ParseUniqueAddress(key)
	if err != nil || !got.Prefix.Contains(asked) || q.addressRealm != "" && !wire.EqualFold(got.Realm, q.addressRealm) {
		return wrongKey, true
	}
	return noFault, true
}
