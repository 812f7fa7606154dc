package e2

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Item is a value of Requested-Information: something that an AF can ask for.
type Item uint32

// The items. The numbers between them are reserved.
const (
	ItemUser             Item = 0
	ItemLocation         Item = 1
	ItemPolicyContact    Item = 2
	ItemAccessNetwork    Item = 3
	ItemTerminalType     Item = 4
	ItemLogicalAccessID  Item = 5
	ItemPhysicalAccessID Item = 6
	ItemEmergencyURI     Item = 11
)

// Items returns every item.
func Items() []Item {
	return []Item{
		ItemUser, ItemLocation, ItemPolicyContact, ItemAccessNetwork, ItemTerminalType,
		ItemLogicalAccessID, ItemPhysicalAccessID, ItemEmergencyURI,
	}
}

// String returns the specification's name.
func (i Item) String() string { return valueName(RequestedInformation, i) }

// UnmarshalText reads the name in either version, a short name such as location, or the number.
func (i *Item) UnmarshalText(text []byte) error {
	return parseValue(i, text, RequestedInformation, "an item", []spelling[Item]{
		{ItemUser, "user user-name user-id subscriber-id"},
		{ItemLocation, "location"},
		{ItemPolicyContact, "policy-contact policy"},
		{ItemAccessNetwork, "access-network-type access-network access-type"},
		{ItemTerminalType, "terminal-type terminal"},
		{ItemLogicalAccessID, "logical-access-id logical-access"},
		{ItemPhysicalAccessID, "physical-access-id physical-access"},
		{ItemEmergencyURI, "emergency-uri emergency emergency-routing emergency-call-routing"},
	})
}

// Event is a value of Event-Type: something that an AF can subscribe to.
type Event uint32

// The events.
const (
	UserLogon Event = iota
	LocationChanged
	PolicyContactChanged
	AccessNetworkChanged
	TerminalTypeChanged
	LogicalAccessIDChanged
	PhysicalAccessIDChanged
	AddressChanged
	GateSettingChanged
	QoSProfileChanged
	UserLogoff
)

// Events returns every event.
func Events() []Event {
	var all []Event
	for event := range UserLogoff + 1 {
		all = append(all, event)
	}
	return all
}

// String returns the specification's name.
func (e Event) String() string { return valueName(EventType, e) }

// UnmarshalText reads the name in either version, a short name such as logoff, or the number.
// "-changed" may be left out.
func (e *Event) UnmarshalText(text []byte) error {
	spellings := []spelling[Event]{
		{UserLogon, "logon login"},
		{UserLogoff, "logoff logout"},
		{LocationChanged, "location-changed"},
		{PolicyContactChanged, "policy-contact-changed policy-changed"},
		{AccessNetworkChanged, "access-network-type-changed access-network-changed"},
		{TerminalTypeChanged, "terminal-type-changed terminal-changed"},
		{LogicalAccessIDChanged, "logical-access-id-changed logical-access-changed"},
		{PhysicalAccessIDChanged, "physical-access-id-changed physical-access-changed"},
		{AddressChanged, "ip-address-changed address-changed"},
		{GateSettingChanged, "initial-gate-setting-changed gate-setting-changed"},
		{QoSProfileChanged, "qos-profile-changed qos-changed"},
	}
	if parseValue(e, slices.Concat(text, []byte("-changed")), EventType, "", spellings) == nil {
		return nil
	}
	return parseValue(e, text, EventType, "an event", spellings)
}

// Connectivity is a value of IP-Connectivity-Status.
type Connectivity uint32

// The values of IP-Connectivity-Status.
const (
	ConnectivityOn   Connectivity = 0
	ConnectivityLost Connectivity = 1
)

// String returns the specification's name.
func (c Connectivity) String() string { return valueName(IPConnectivityStatus, c) }

// UnmarshalText reads on, lost, the specification's name or the number.
func (c *Connectivity) UnmarshalText(text []byte) error {
	return parseValue(c, text, IPConnectivityStatus, "a connectivity status",
		[]spelling[Connectivity]{{ConnectivityOn, "on"}, {ConnectivityLost, "lost"}})
}

// PortType is a value of NAS-Port-Type: the technology of an access.
type PortType uint32

// String returns IANA's name, or the number.
func (p PortType) String() string { return valueName(nasPortType, p) }

// UnmarshalText reads IANA's name, a usual name such as gpon or wifi, or any number.
func (p *PortType) UnmarshalText(text []byte) error {
	if number, err := strconv.ParseUint(string(text), 10, 32); err == nil {
		*p = PortType(number)
		return nil
	}
	err := parseValue(p, text, nasPortType, "an access type", []spelling[PortType]{
		{15, "ethernet"},
		{16, "xdsl dsl adsl vdsl"},
		{17, "cable docsis"},
		{19, "wifi wlan 802.11"},
		{26, "fttp ftth fibre fiber"},
		{35, "xpon pon gpon epon"},
	})
	if err != nil {
		return fmt.Errorf("%w, or another name or number of NAS-Port-Type", err)
	}
	return nil
}

// Aggregation is a value of Aggregation-Network-Type.
type Aggregation uint32

// The values of Aggregation-Network-Type.
const (
	AggregationUnknown  Aggregation = 0
	AggregationATM      Aggregation = 1
	AggregationEthernet Aggregation = 2
)

// String returns the specification's name, or the number.
func (a Aggregation) String() string { return valueName(aggregationNetworkType, a) }

// UnmarshalText reads the name or the number.
func (a *Aggregation) UnmarshalText(text []byte) error {
	return parseValue(a, text, aggregationNetworkType, "an aggregation network type", []spelling[Aggregation]{
		{AggregationUnknown, "unknown"}, {AggregationATM, "atm"}, {AggregationEthernet, "ethernet"},
	})
}

// MediaType is a value of Media-Type.
type MediaType uint32

// String returns the specification's name, or the number.
func (m MediaType) String() string { return valueName(mediaType, m) }

// UnmarshalText reads the name or the number.
func (m *MediaType) UnmarshalText(text []byte) error {
	return parseValue(m, text, mediaType, "a media type", []spelling[MediaType]{
		{0, "audio"}, {1, "video"}, {2, "data"}, {3, "application"}, {4, "control"}, {5, "text"}, {6, "message"}, {1<<32 - 1, "other"},
	})
}

// spelling lists the short names of a value. Errors offer the first.
type spelling[E ~uint32] struct {
	value E
	names string
}

func valueName[E ~uint32](id wire.AVPID, value E) string {
	name, _ := codec.Standard().ValueName(id, uint32(value))
	return name
}

func parseValue[E ~uint32](into *E, text []byte, id wire.AVPID, what string, spellings []spelling[E]) error {
	if value, ok := codec.Standard().LookupValue(id, string(text)); ok {
		*into = E(value)
		return nil
	}
	bare := strings.NewReplacer("-", "", "_", "", " ", "")
	typed := bare.Replace(string(text))
	var expected []string
	for _, known := range spellings {
		names := strings.Fields(known.names)
		if string(text) == strconv.FormatUint(uint64(known.value), 10) ||
			slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(bare.Replace(name), typed) }) {
			*into = known.value
			return nil
		}
		expected = append(expected, names[0])
	}
	return fmt.Errorf("%q is not %s: expected one of %s", text, what, strings.Join(expected, ", "))
}
