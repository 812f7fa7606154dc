package wire

import (
	"fmt"
	"strconv"
	"strings"
)

// Command is a command code. A request and its answer share one.
type Command uint32

// The commands of the base protocol, e2, a2, Ne and SLh.
const (
	CapabilitiesExchange   Command = 257
	DeviceWatchdog         Command = 280
	DisconnectPeer         Command = 282
	UserData               Command = 306
	SubscribeNotifications Command = 308
	PushNotification       Command = 309
	RoutingInfo            Command = 8388622
)

// commandStems holds each abbreviation without its final R or A.
var commandStems = []struct {
	code Command
	stem string
}{
	{UserData, "UD"}, {SubscribeNotifications, "SN"}, {PushNotification, "PN"}, {RoutingInfo, "RI"},
	{CapabilitiesExchange, "CE"}, {DeviceWatchdog, "DW"}, {DisconnectPeer, "DP"},
	{258, "RA"}, {265, "AA"}, {268, "DE"}, {271, "AC"}, {272, "CC"}, {274, "AS"}, {275, "ST"},
	{300, "UA"}, {301, "SA"}, {302, "LI"}, {303, "MA"}, {304, "RT"}, {305, "PP"}, {307, "PU"},
	{316, "UL"}, {317, "CL"}, {318, "AI"}, {319, "ID"}, {320, "DS"}, {322, "RS"}, {323, "NO"}, {324, "EC"},
	{8388620, "PL"}, {8388621, "LR"}, {8388635, "SL"},
}

// String returns the abbreviation of the request, such as UDR, or the number.
func (c Command) String() string { return c.name("R") }

// AnswerName returns the abbreviation of the answer, such as UDA, or the number.
func (c Command) AnswerName() string { return c.name("A") }

func (c Command) name(suffix string) string {
	for _, known := range commandStems {
		if known.code == c {
			return known.stem + suffix
		}
	}
	return strconv.FormatUint(uint64(c), 10)
}

// UnmarshalText reads an abbreviation in any case (UD, UDR or UDA), or a number.
func (c *Command) UnmarshalText(text []byte) error {
	upper := strings.ToUpper(string(text))
	for _, known := range commandStems {
		if upper == known.stem || upper == known.stem+"R" || upper == known.stem+"A" {
			*c = known.code
			return nil
		}
	}
	number, err := strconv.ParseUint(upper, 10, 24)
	if err != nil {
		return fmt.Errorf("%q is not a command: expected an abbreviation such as UDR, SNR, PNR or RIR, or a number", text)
	}
	*c = Command(number)
	return nil
}
