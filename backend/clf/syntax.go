package clf

import (
	"bytes"
	"net/netip"
	"regexp"

	"golang.org/x/text/language"

	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/location"
)

// syntax is the form that a specification gives the AVP which carries a column's text.
type syntax struct {
	column, expected string
	fits             func([]byte) bool

	index  int
	last   []byte // most rows repeat the one before
	warned bool
}

var (
	lineIdentifierForm = regexp.MustCompile(`^(?i:noc)=[A-Z]{3}[A-Z0-9]{1,6};(?i:lac=[0-9a-f]{4}(;line-code=[0-9a-f]{4,})?)$`)
	uriForm            = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:([\w.~:/?#\[\]@!$&'()*+,;=-]|%[[:xdigit:]]{2})+$`)
)

// syntaxChecker returns a check that warns of each column's first malformed cell. It refuses none, since an
// operator's AFs may expect a form of their own.
func syntaxChecker() func(*csvfile.Row) {
	all := []syntax{
		{column: "line_identifier", expected: "the form noc=FRA01;lac=12AB;line-code=00C4 of ES 283 035 clause 7.3.5",
			fits: lineIdentifierForm.Match},
		{column: "emergency_uri", expected: "a URI such as sip:112@psap.example", fits: uriForm.Match},
		{column: "policy_contact", expected: "a host name or an IP address", fits: isHostOrAddress},
		{column: "sip_outbound_proxy", expected: "a host name such as pcscf.ims.example", fits: isHost},
		{column: "country", expected: "an ISO 3166 code such as DE or GB", fits: isCountry},
	}
	for i := range all {
		all[i].index = lineColumnIndex(all[i].column)
	}
	return func(row *csvfile.Row) {
		for i := range all {
			all[i].check(row)
		}
	}
}

func (s *syntax) check(row *csvfile.Row) {
	cell := row.Cell(s.index)
	if s.warned || len(cell) == 0 || bytes.Equal(cell, s.last) {
		return
	}
	s.last = append(s.last[:0], cell...)
	s.warned = !s.fits(cell)
	if s.warned {
		row.Warnf(s.column, "%q is sent as it is, like any other such value, but may not be understood: expected %s", cell, s.expected)
	}
}

func isHost(text []byte) bool { return new(wire.Identity).UnmarshalText(text) == nil }

func isHostOrAddress(text []byte) bool {
	return isHost(text) || new(netip.Addr).UnmarshalText(text) == nil
}

// isCountry leaves what is not two letters to the parser, which refuses it.
func isCountry(text []byte) bool {
	if new(location.Country).UnmarshalText(text) != nil {
		return true
	}
	region, err := language.ParseRegion(string(text))
	return err == nil && region.IsCountry() && region.Canonicalize() == region
}
