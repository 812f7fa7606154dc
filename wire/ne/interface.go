// Package ne has the typed messages between a NACF and a CLF, on Ne (ITU-T Q.3231) and on a2
// (ETSI TS 183 059-1), and the e4 message that releases a session's policies. Clause numbers are those of Ne.
//
// Parsing a request checks it first; after an error the result still holds all that could be read.
// An empty or nil field is an absent AVP.
package ne

import (
	"fmt"
	"strings"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
)

// The AVPs of Ne whose values have an encoding of their own.
const (
	LocationData              wire.AVPID = 128
	MobilityServiceParameters            = wire.OfITU + 1050
)

const (
	cngcfAddress     = wire.OfETSI + 600
	sipOutboundProxy = wire.OfETSI + 601
	tftpServer       = wire.OfETSI + 602
	acsServer        = wire.OfETSI + 603
	sadsID           = wire.OfITU + 1059
)

// Interface is Ne or a2. The zero value is Ne.
type Interface uint8

// The two interfaces.
const (
	Ne Interface = iota
	A2
)

// InterfaceOf returns the interface that a message is on.
func InterfaceOf(frame wire.Frame) Interface {
	if frame.Application() == wire.AppE2 {
		return A2
	}
	return Ne
}

// Application returns the interface's application id.
func (i Interface) Application() wire.Application {
	if i == A2 {
		return wire.AppE2
	}
	return wire.AppNe
}

// String returns "ne" or "a2".
func (i Interface) String() string {
	if i == A2 {
		return "a2"
	}
	return "ne"
}

// UnmarshalText reads "ne" or "a2" in any case.
func (i *Interface) UnmarshalText(text []byte) error {
	for _, known := range []Interface{Ne, A2} {
		if strings.EqualFold(string(text), known.String()) {
			*i = known
			return nil
		}
	}
	return fmt.Errorf("%q is not an interface: expected ne or a2", text)
}

// IsUnbind reports whether a PNR says that connectivity was lost. Any other PNR to a CLF is a bind.
func IsUnbind(frame wire.Frame) bool {
	status, _ := frame.AVPs().Find(e2.IPConnectivityStatus).Uint32()
	return e2.Connectivity(status) == e2.ConnectivityLost
}

// IsMobility reports whether a PNR is one for a NACF: on Ne, with the parameters, or with a user
// and nothing that only a bind or unbind has.
func IsMobility(frame wire.Frame) bool {
	avps := codec.Reader(frame.AVPs())
	return frame.Application() == wire.AppNe && (avps.Has(MobilityServiceParameters) ||
		avps.Has(wire.UserName) && !avps.Has(e2.LogicalAccessID) && !avps.Has(e2.IPConnectivityStatus))
}

// IsBindQuery reports whether a UDR is one for a NACF: on Ne, or on the id that a2 shares with e2
// and with an address but no AF.
func IsBindQuery(frame wire.Frame) bool {
	avps := codec.Reader(frame.AVPs())
	return frame.Application() == wire.AppNe || avps.Has(wire.GloballyUniqueAddress) && !avps.Has(e2.AFApplicationIdentifier)
}
