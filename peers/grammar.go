package peers

import (
	"encoding/binary"

	"github.com/secant-dra/secant/wire"
)

// The AVPs that only CER, DWR, DPR and their answers use.
const (
	avpHostIPAddress     wire.AVPID = 257
	avpSupportedVendorID wire.AVPID = 265
	avpFirmwareRevision  wire.AVPID = 267
	avpProductName       wire.AVPID = 269
	avpDisconnectCause   wire.AVPID = 273
	avpOriginStateID     wire.AVPID = 278
	avpInbandSecurityID  wire.AVPID = 299
)

// The address families of an Address AVP.
const (
	familyIPv4 = 1
	familyIPv6 = 2
)

type avpType uint8

const (
	typeText avpType = iota
	typeName
	typeUnsigned32
	typeAddress
	typeApplicationGroup
)

// rule is one line of a command's grammar.
type rule struct {
	id       wire.AVPID
	name     string
	kind     avpType
	required bool
	repeats  bool
}

type grammar []rule

// The grammars of RFC 6733 sections 5.3.1, 5.3.2, 5.4.1 and 5.5.1. Of a CEA only what we use is
// checked: there is no way to tell its sender of a fault, and the link would work.
var (
	ruleOriginHost      = rule{id: wire.OriginHost, name: "Origin-Host", kind: typeName, required: true}
	ruleOriginRealm     = rule{id: wire.OriginRealm, name: "Origin-Realm", kind: typeName, required: true}
	ruleOriginStateID   = rule{id: avpOriginStateID, name: "Origin-State-Id", kind: typeUnsigned32}
	ruleAuthApplication = rule{id: wire.AuthApplicationID, name: "Auth-Application-Id", kind: typeUnsigned32, repeats: true}
	ruleAcctApplication = rule{id: wire.AcctApplicationID, name: "Acct-Application-Id", kind: typeUnsigned32, repeats: true}
	ruleVendorSpecific  = rule{id: wire.VendorSpecificApplicationID, name: "Vendor-Specific-Application-Id", kind: typeApplicationGroup, repeats: true}

	grammarCER = grammar{
		ruleOriginHost, ruleOriginRealm,
		{id: avpHostIPAddress, name: "Host-IP-Address", kind: typeAddress, required: true, repeats: true},
		{id: wire.VendorID, name: "Vendor-Id", kind: typeUnsigned32, required: true},
		{id: avpProductName, name: "Product-Name", kind: typeText, required: true},
		ruleOriginStateID,
		{id: avpSupportedVendorID, name: "Supported-Vendor-Id", kind: typeUnsigned32, repeats: true},
		ruleAuthApplication,
		{id: avpInbandSecurityID, name: "Inband-Security-Id", kind: typeUnsigned32, repeats: true},
		ruleAcctApplication, ruleVendorSpecific,
		{id: avpFirmwareRevision, name: "Firmware-Revision", kind: typeUnsigned32},
	}
	grammarCEA = grammar{
		{id: wire.ResultCode, name: "Result-Code", kind: typeUnsigned32, required: true},
		ruleOriginHost, ruleOriginRealm,
	}
	grammarDWR = grammar{ruleOriginHost, ruleOriginRealm, ruleOriginStateID}
	grammarDPR = grammar{
		ruleOriginHost, ruleOriginRealm,
		{id: avpDisconnectCause, name: "Disconnect-Cause", kind: typeUnsigned32, required: true},
	}
)

// check returns the first fault in a message, as RFC 6733 section 7.1 would report it.
func (g grammar) check(frame wire.Frame) *wire.Error {
	if err := frame.Check(); err != nil {
		return err
	}
	for _, rule := range g {
		if err := rule.check(frame.AVPs()); err != nil {
			return err
		}
	}
	if !frame.IsRequest() {
		return nil
	}
	for avp := range frame.AVPs().All() {
		if avp.Flags()&wire.Mandatory != 0 && !inBaseProtocol(avp.ID()) {
			return wire.Errorf(wire.AVPUnsupported, "AVP %s has the M flag, and no meaning in a %s", avp.ID(), frame.Command()).Blame(avp)
		}
	}
	return nil
}

// inBaseProtocol reports whether the code is in the block that holds the base protocol's AVPs.
// Some stacks put a Session-Id or a destination into every request, which does no harm.
func inBaseProtocol(id wire.AVPID) bool {
	return id == wire.UserName || avpHostIPAddress <= id && id <= avpInbandSecurityID
}

func (r rule) check(avps wire.Group) *wire.Error {
	var found bool
	for avp := range avps.All() {
		if avp.ID() != r.id {
			continue
		}
		if found && !r.repeats {
			return wire.Errorf(wire.AVPOccursTooManyTimes, "%s may occur only once", r.name).Blame(avp)
		}
		if err := r.checkValue(avp); err != nil {
			return err
		}
		found = true
	}
	if r.required && !found {
		return wire.Errorf(wire.MissingAVP, "%s is missing", r.name).Blame(r.example())
	}
	return nil
}

func (r rule) checkValue(avp wire.AVP) *wire.Error {
	data, fits := avp.Data(), true
	switch r.kind {
	case typeText:
	case typeName:
		if new(wire.Identity).UnmarshalText(data) != nil {
			return wire.Errorf(wire.InvalidAVPValue, "%s is not a domain name", r.name).Blame(avp)
		}
	case typeUnsigned32:
		fits = len(data) == 4
	case typeAddress:
		fits = addressFits(data)
	case typeApplicationGroup:
		return checkApplicationGroup(avp.Group())
	}
	if !fits {
		return wire.Errorf(wire.InvalidAVPLength, "%s cannot be %d bytes long", r.name, len(data)).Blame(r.example())
	}
	return nil
}

func addressFits(data []byte) bool {
	if len(data) < 2 {
		return false
	}
	family, size := binary.BigEndian.Uint16(data), len(data)-2
	return (family != familyIPv4 || size == 4) && (family != familyIPv6 || size == 16)
}

// checkApplicationGroup follows RFC 6733 section 6.11, but does without the Vendor-Id, which plays
// no part in finding common applications.
func checkApplicationGroup(members wire.Group) *wire.Error {
	if err := members.Check(); err != nil {
		return err
	}
	for _, member := range []rule{ruleAuthApplication, ruleAcctApplication} {
		if err := member.check(members); err != nil {
			return err
		}
	}
	switch auth, acct := members.Find(wire.AuthApplicationID), members.Find(wire.AcctApplicationID); {
	case auth == nil && acct == nil:
		return wire.Errorf(wire.MissingAVP, "Vendor-Specific-Application-Id names no application").
			Blame(ruleAuthApplication.example(), ruleAcctApplication.example())
	case auth != nil && acct != nil:
		return wire.Errorf(wire.AVPOccursTooManyTimes, "Vendor-Specific-Application-Id names two applications").Blame(auth, acct)
	}
	return nil
}

// example returns the AVP with the least data that its type allows, so that an answer that blames
// it is itself well formed.
func (r rule) example() wire.AVP {
	switch r.kind {
	case typeUnsigned32:
		return wire.NewAVP(r.id, wire.Mandatory, make([]byte, 4))
	case typeAddress:
		return wire.NewAVP(r.id, wire.Mandatory, []byte{0, familyIPv4, 0, 0, 0, 0})
	case typeName:
		return wire.NewAVP(r.id, wire.Mandatory, make([]byte, 1))
	default:
		return wire.NewAVP(r.id, wire.Optional, "")
	}
}
