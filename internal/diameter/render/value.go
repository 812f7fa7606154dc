package render

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/location"
	"github.com/secant-dra/secant/wire/ne"
	"github.com/secant-dra/secant/wire/slh"
)

const (
	supportedVendorID wire.AVPID = 265
	lmsi                         = wire.Of3GPP + 2400
)

func typeOf(dictionary *codec.Dictionary, id wire.AVPID) datatype.TypeID {
	if groupsOfSecrets[id] != "" {
		return datatype.GroupedType
	}
	return datatype.Available[dictionary.TypeName(id)]
}

func nameOf(dictionary *codec.Dictionary, id wire.AVPID) string {
	if dictionary.TypeName(id) != "" {
		return dictionary.Name(id)
	}
	return cmp.Or(secrets[id], groupsOfSecrets[id], dictionary.Name(id))
}

func (a *AVP) describe(dictionary *codec.Dictionary, avp wire.AVP, siblings wire.Group) {
	kind, data := typeOf(dictionary, avp.ID()), avp.Data()
	value, ok := encoded(avp.ID(), data)
	switch {
	case ok:
	case kind == datatype.Unsigned32Type || kind == datatype.EnumeratedType || kind == datatype.Integer32Type:
		var bits uint32
		bits, ok = avp.Uint32()
		if ok {
			a.Number = new(int64(bits))
			if kind != datatype.Unsigned32Type {
				*a.Number = int64(int32(bits))
			}
			value = named(*a.Number, numberName(dictionary, avp.ID(), bits, siblings))
		}
	default:
		value, ok = typed(kind, avp)
	}
	if !ok {
		value, a.Fault = hexadecimal(data), "the value does not fit its type"
	}
	a.Value = value
}

func named(number int64, name string) string {
	return strings.TrimSpace(strconv.FormatInt(number, 10) + " " + name)
}

func numberName(dictionary *codec.Dictionary, id wire.AVPID, number uint32, siblings wire.Group) string {
	switch id {
	case wire.ResultCode:
		return wire.Result(number).Name()
	case wire.ExperimentalResultCode:
		if vendor, _ := siblings.Find(wire.VendorID).Uint32(); vendor != 0 {
			return wire.Experimental(wire.Vendor(vendor), number).Name()
		}
	case wire.VendorID, supportedVendorID:
		return map[wire.Vendor]string{wire.Vendor3GPP: "3GPP", wire.VendorETSI: "ETSI", wire.VendorITU: "ITU-T"}[wire.Vendor(number)]
	case wire.AuthApplicationID, wire.AcctApplicationID:
		if name := wire.Application(number).String(); name != strconv.FormatUint(uint64(number), 10) {
			return name
		}
	}
	if name, ok := dictionary.ValueName(id, number); ok {
		return name
	}
	return ""
}

// encoded reads the OctetStrings that have an encoding of their own. An invalid one is shown in hex.
func encoded(id wire.AVPID, data []byte) (string, bool) {
	var value fmt.Stringer
	var err error
	valid := true
	switch id {
	case wire.FramedIPAddress:
		value, valid = wire.ParseFramedIP(data)
	case wire.FramedIPv6Prefix:
		value, valid = wire.ParseFramedIPv6(data)
	case wire.MSISDN, slh.GMLCNumber, slh.SGSNNumber, slh.MSCNumber:
		value, valid = wire.ParseTBCD(data)
	case e2.CivicLocation:
		value, err = location.ParseCivic(string(data))
	case e2.GeospatialLocation:
		value, err = location.ParsePoint(data)
	case e2.UserLocationInfo:
		value, err = location.ParseUserLocation(data)
	case ne.LocationData:
		var place location.Data
		place, err = location.ParseData(data)
		value = place.Point
		if place.Civic != nil {
			value = place.Civic
		}
	case lmsi:
		valid = false
	default:
		return "", false
	}
	if !valid || err != nil {
		return hexadecimal(data), true
	}
	return value.String(), true
}

func typed(kind datatype.TypeID, avp wire.AVP) (string, bool) {
	data := avp.Data()
	switch kind {
	case datatype.UTF8StringType, datatype.DiameterIdentityType, datatype.DiameterURIType,
		datatype.IPFilterRuleType, datatype.QoSFilterRuleType:
		return string(data), utf8.Valid(data)
	case datatype.AddressType:
		if address, ok := codec.ParseAddress(data); ok {
			return address.String(), true
		}
		return hexadecimal(data), len(data) > 2 && binary.BigEndian.Uint16(data) > 2
	case datatype.IPv4Type, datatype.IPv6Type:
		address, ok := netip.AddrFromSlice(data)
		return address.String(), ok
	case datatype.TimeType:
		return codec.Reader(avp).Time(avp.ID()).Format(time.RFC3339), len(data) == 4
	case datatype.Unsigned64Type, datatype.Integer64Type, datatype.Float32Type, datatype.Float64Type:
		value, err := datatype.Decode(kind, data)
		if err != nil || value.Len() != len(data) {
			return "", false
		}
		return number(value), true
	default:
		if utf8.Valid(data) && !bytes.ContainsFunc(data, func(c rune) bool { return !unicode.IsPrint(c) }) {
			return string(data), true
		}
		return hexadecimal(data), true
	}
}

func number(value datatype.Type) string {
	switch value := value.(type) {
	case datatype.Float32:
		return fmt.Sprint(float32(value))
	case datatype.Float64:
		return fmt.Sprint(float64(value))
	default:
		return fmt.Sprintf("%d", value)
	}
}

func hexadecimal(data []byte) string {
	if len(data) == 0 {
		return ""
	}
	return "0x" + hex.EncodeToString(data)
}
