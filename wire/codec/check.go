package codec

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/secant-dra/secant/wire"
)

// The AVPs that are checked in a way of their own.
const (
	connectivityStatus = wire.OfETSI + 305
	eventType          = wire.OfETSI + 354
	subsReqType        = wire.Of3GPP + 705
	expiryTime         = wire.Of3GPP + 709
	oldSubsReqType     = wire.OfETSI + 705
	oldExpiryTime      = wire.OfETSI + 709
)

// Check verifies a request against its grammar, as the server that acts on it must (RFC 6733 sections
// 4.1 and 7.1.5). required adds the AVPs that a procedure needs and the grammar leaves optional.
// In an answer it verifies only the lengths, since there is no way to report any other fault.
func (d *Dictionary) Check(frame wire.Frame, required ...wire.AVPID) *wire.Error {
	if err := frame.Check(); err != nil {
		return err
	}
	c := checker{Dictionary: d, application: frame.Application(), request: frame.IsRequest()}
	var rules grammar
	if known := d.commands[commandKey{c.application, frame.Command()}]; known != nil {
		rules = known.request
	}
	return c.group(frame.AVPs(), rules, required, 0)
}

type checker struct {
	*Dictionary
	application wire.Application
	request     bool
}

func (g grammar) index(id wire.AVPID) int {
	// e2 v2.5.0 gives these two the vendor ETSI.
	switch id {
	case oldSubsReqType:
		id = subsReqType
	case oldExpiryTime:
		id = expiryTime
	}
	for i := range g {
		if g[i].id == id {
			return i
		}
	}
	return -1
}

func (c checker) group(avps wire.Group, rules grammar, required []wire.AVPID, depth int) *wire.Error {
	var room [32]int
	counts := slices.Grow(room[:0], len(rules))[:len(rules)]
	for avp := range avps.All() {
		id := avp.ID()
		if i := rules.index(id); i >= 0 {
			counts[i]++
			if c.request && rules[i].most > 0 && counts[i] > rules[i].most {
				return wire.Errorf(wire.AVPOccursTooManyTimes, "%s occurs too many times", c.Name(id)).Blame(avp)
			}
		} else if c.request && len(rules) > 0 && c.ignoresUnlisted(id.Vendor()) {
			continue
		}
		if err := c.avp(avp, depth); err != nil {
			return err
		}
	}
	if !c.request {
		return nil
	}
	var missing []wire.AVPID
	for i := range rules {
		if counts[i] < rules[i].least {
			missing = append(missing, rules[i].id)
		}
	}
	for _, id := range required {
		if avps.Find(id) == nil && !slices.Contains(missing, id) {
			missing = append(missing, id)
		}
	}
	return c.Missing(missing...)
}

// ignoresUnlisted follows ES 283 035 clause 7.3.0.
func (c checker) ignoresUnlisted(vendor wire.Vendor) bool {
	return c.application == wire.AppE2 && (vendor == wire.Vendor3GPP || vendor == wire.VendorETSI)
}

func (c checker) avp(avp wire.AVP, depth int) *wire.Error {
	known := c.avps[avp.ID()]
	switch {
	case known == nil:
		// An agent keeps its links whatever a peer adds to the base protocol's messages (RFC 6733 section 4.1).
		if c.request && avp.Flags()&wire.Mandatory != 0 && c.application != wire.AppBase && !c.ignoresUnlisted(avp.ID().Vendor()) {
			return wire.Errorf(wire.AVPUnsupported, "AVP %s has the M flag and is not supported", avp.ID()).Blame(avp)
		}
		return nil
	case known.kind == datatype.GroupedType:
		return c.grouped(avp, known, depth)
	case !fits(known.kind, avp.Data()):
		return wire.Errorf(wire.InvalidAVPLength, "%s cannot be %d bytes long", known.name, len(avp.Data())).Blame(avp)
	case c.request:
		return c.value(avp, known)
	default:
		return nil
	}
}

func (c checker) grouped(avp wire.AVP, known *definition, depth int) *wire.Error {
	if avp.ID() == wire.FailedAVP {
		return nil // its members are the AVPs that were wrong
	}
	if depth >= c.maxDepth {
		return wire.Errorf(wire.InvalidAVPValue, "%s is nested more than %d deep (limits.avp_nesting)", known.name, c.maxDepth).
			Blame(c.example(avp.ID()))
	}
	err := avp.Group().Check()
	// A group without a grammar is carried whole, and so is another agent's state.
	if err == nil && len(known.members) > 0 {
		c.request = c.request && avp.ID() != wire.ProxyInfo
		err = c.group(avp.Group(), known.members, nil, depth+1)
	}
	if err != nil {
		return err.Inside(avp)
	}
	switch {
	case !c.request:
	case avp.ID() == wire.GloballyUniqueAddress:
		_, err = wire.ParseUniqueAddress(avp)
	case avp.ID() == wire.VendorSpecificApplicationID:
		err = c.vendorApplication(avp.Group())
	}
	return err
}

// vendorApplication verifies what a grammar cannot: that the group names one application (RFC 6733
// section 6.11). Where the header names it, the group may name none, as RFC 3588 allowed.
func (c checker) vendorApplication(members wire.Group) *wire.Error {
	switch auth, acct := members.Find(wire.AuthApplicationID), members.Find(wire.AcctApplicationID); {
	case auth != nil && acct != nil:
		return wire.Errorf(wire.AVPOccursTooManyTimes, "Vendor-Specific-Application-Id names two applications").Blame(auth, acct)
	case auth == nil && acct == nil && c.application == wire.AppBase:
		return c.Missing(wire.AuthApplicationID, wire.AcctApplicationID)
	default:
		return nil
	}
}

func (c checker) value(avp wire.AVP, known *definition) *wire.Error {
	var fault string
	switch avp.ID() {
	case wire.MSISDN:
		if _, ok := wire.ParseTBCD(avp.Data()); !ok {
			fault = "is not 1 to 15 digits in TBCD"
		}
	case wire.AuthSessionState, connectivityStatus, eventType, subsReqType, oldSubsReqType:
		// These decide what a request does. Other enumerations grow with each release.
		value, _ := avp.Uint32()
		if number, named := c.ValueName(avp.ID(), value); !named {
			fault = "has the unknown value " + number
		}
	default:
		if known.kind == datatype.UTF8StringType && !utf8.Valid(avp.Data()) {
			fault = "is not UTF-8"
		}
	}
	if fault == "" {
		return nil
	}
	return wire.Errorf(wire.InvalidAVPValue, "%s %s", known.name, fault).Blame(avp)
}

// size returns the one length that a type's values have, or zero.
func size(kind datatype.TypeID) int {
	switch kind {
	case datatype.Unsigned32Type, datatype.Integer32Type, datatype.EnumeratedType, datatype.Float32Type,
		datatype.TimeType, datatype.IPv4Type:
		return 4
	case datatype.Unsigned64Type, datatype.Integer64Type, datatype.Float64Type:
		return 8
	case datatype.IPv6Type:
		return 16
	default:
		return 0
	}
}

func fits(kind datatype.TypeID, data []byte) bool {
	if kind != datatype.AddressType {
		return size(kind) == 0 || size(kind) == len(data)
	}
	_, isIP := ParseAddress(data)
	return isIP || len(data) > 2 && (data[0] != 0 || data[1] > familyIPv6)
}

// Missing returns the 5005 that names these AVPs, with an example of each; for none, nil.
func (d *Dictionary) Missing(ids ...wire.AVPID) *wire.Error {
	if len(ids) == 0 {
		return nil
	}
	err := &wire.Error{Result: wire.MissingAVP}
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = d.Name(id)
		err.Failed = append(err.Failed, d.example(id))
	}
	err.Message = "the request lacks " + strings.Join(names, ", ")
	return err
}

// example returns the AVP with its shortest value, in zeros (RFC 6733 section 7.5).
func (d *Dictionary) example(id wire.AVPID) wire.AVP {
	kind := datatype.Available[d.TypeName(id)]
	data := make([]byte, size(kind))
	switch {
	case id == wire.FramedIPAddress:
		data = make([]byte, 4)
	case kind == datatype.AddressType:
		data = []byte{0, familyIPv4, 0, 0, 0, 0} // decoders refuse the family zero
	case kind == datatype.DiameterIdentityType:
		data = []byte{0}
	}
	return wire.NewAVP(id, d.Flags(id), data)
}
