package kea

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"slices"
	"strings"
)

// Sub-options of DHCPv4's option 82 (RFC 3046, RFC 3993).
const (
	circuitID4    = 1
	remoteID4     = 2
	subscriberID4 = 6
)

// DHCPv6's relay options (RFC 8415, RFC 4649, RFC 4580).
const (
	interfaceID6  = 18
	remoteID6     = 37
	subscriberID6 = 38

	enterpriseNumberLength = 4
)

// Relay is what a relay agent said of the client's line, as raw bytes.
type Relay struct {
	CircuitID    string // in DHCPv6, the Interface-Id
	RemoteID     string // in DHCPv6, less the enterprise number
	SubscriberID string
}

// octets are bytes that Kea writes in hex, with or without 0x.
type octets string

func (o *octets) UnmarshalText(text []byte) error {
	decoded, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(string(text)), "0x"))
	if err != nil {
		return errors.New("an option is not hex")
	}
	*o = octets(decoded)
	return nil
}

// agentInfo is option 82. Kea 2.2 writes its sub-options as a string, and later versions put that in a map.
type agentInfo struct{ subOptions octets }

func (a *agentInfo) UnmarshalJSON(data []byte) error {
	if data[0] != '{' {
		return json.Unmarshal(data, &a.subOptions)
	}
	return json.Unmarshal(data, &struct {
		SubOptions *octets `json:"sub-options"`
	}{&a.subOptions})
}

// hop is one DHCPv6 relay. The one nearest to the client has count zero.
type hop struct {
	Count    int    `json:"hop"`
	Options  octets `json:"options"`
	RemoteID octets `json:"remote-id"`
}

func parseContext(text string) (Relay, error) {
	if text == "" {
		return Relay{}, nil
	}
	var context struct {
		ISC struct {
			AgentInfo agentInfo `json:"relay-agent-info"`
			Hops      []hop     `json:"relay-info"`
			OldHops   []hop     `json:"relays"`
		} `json:"ISC"`
	}
	if err := json.Unmarshal([]byte(text), &context); err != nil {
		return Relay{}, err
	}
	if len(context.ISC.Hops) > 0 {
		return nearestRelay(context.ISC.Hops)
	}
	if len(context.ISC.OldHops) > 0 {
		return nearestRelay(context.ISC.OldHops)
	}
	options, err := splitOptions(context.ISC.AgentInfo.subOptions, 1)
	return Relay{options[circuitID4], options[remoteID4], options[subscriberID4]}, err
}

// nearestRelay returns the ids of the relay nearest to the client that gave any. Kea lists it last.
func nearestRelay(hops []hop) (Relay, error) {
	slices.Reverse(hops)
	slices.SortStableFunc(hops, func(a, b hop) int { return cmp.Compare(a.Count, b.Count) })
	for _, each := range hops {
		options, err := splitOptions(each.Options, 2)
		if err != nil {
			return Relay{}, err
		}
		remote := cmp.Or(options[remoteID6], string(each.RemoteID))
		remote = remote[min(enterpriseNumberLength, len(remote)):]
		if relay := (Relay{options[interfaceID6], remote, options[subscriberID6]}); relay != (Relay{}) {
			return relay, nil
		}
	}
	return Relay{}, nil
}

// splitOptions reads options whose code and length each take width bytes.
func splitOptions(data octets, width int) (map[int]string, error) {
	options := map[int]string{}
	for len(data) > 0 {
		start := 2 * width
		if len(data) < start || len(data) < start+data[width:start].number() {
			return nil, errors.New("a relay option is cut short")
		}
		end := start + data[width:start].number()
		options[data[:width].number()] = string(data[start:end])
		data = data[end:]
	}
	return options, nil
}

func (o octets) number() (value int) {
	for _, each := range []byte(o) {
		value = value<<8 | int(each)
	}
	return value
}
