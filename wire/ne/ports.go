package ne

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
)

// Ports is a user's share of an address. The zero value is the whole address. No specification
// carries it, so it travels as two Port-Number AVPs, M clear, which other stacks ignore.
type Ports struct {
	First uint16 `cbor:"1,keyasint,omitzero"`
	Last  uint16 `cbor:"2,keyasint,omitzero"`
}

// IsZero reports whether the address is not shared.
func (p Ports) IsZero() bool { return p == Ports{} }

// Contains reports whether the port is in the share.
func (p Ports) Contains(port uint16) bool { return p.IsZero() || p.First <= port && port <= p.Last }

// String returns "FIRST-LAST", or "" for the whole address.
func (p Ports) String() string {
	if p.IsZero() {
		return ""
	}
	return fmt.Sprintf("%d-%d", p.First, p.Last)
}

// UnmarshalText reads "FIRST-LAST" or one port.
func (p *Ports) UnmarshalText(text []byte) error {
	firstText, lastText, isRange := strings.Cut(string(text), "-")
	if !isRange {
		lastText = firstText
	}
	first, firstErr := strconv.ParseUint(strings.TrimSpace(firstText), 10, 16)
	last, lastErr := strconv.ParseUint(strings.TrimSpace(lastText), 10, 16)
	if firstErr != nil || lastErr != nil || first > last || last == 0 {
		return fmt.Errorf("%q is not a range of ports: expected FIRST-LAST up to 65535, such as 1024-2047", text)
	}
	*p = Ports{uint16(first), uint16(last)}
	return nil
}

func readPorts(avps codec.Reader) (Ports, *wire.Error) {
	ports := codec.Numbers[uint32](avps, e2.PortNumber)
	if len(ports) == 0 {
		return Ports{}, nil
	}
	first, last := ports[0], ports[len(ports)-1]
	if len(ports) > 2 || first > last || last == 0 || last > math.MaxUint16 {
		return Ports{}, wire.Errorf(wire.InvalidAVPValue, "the Port-Number AVPs are not a first and a last port").
			Blame(slices.Collect(avps.All(e2.PortNumber))...)
	}
	return Ports{uint16(first), uint16(last)}, nil
}

func (p Ports) addTo(b *codec.Builder) *codec.Builder {
	if p.IsZero() {
		return b
	}
	return b.Uint32(e2.PortNumber, uint32(p.First)).Uint32(e2.PortNumber, uint32(p.Last))
}
