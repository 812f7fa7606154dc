package render

import (
	"encoding/binary"
	"strings"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

const (
	ofEricsson  wire.AVPID = 193 << 32
	ofMicrosoft wire.AVPID = 311 << 32
)

// secrets names the AVPs that hold a key, a password, or a challenge or response from which one can be guessed.
// They are known here, and not by the dictionary, so that a backend still refuses them as unsupported.
var secrets = map[wire.AVPID]string{
	ne.MobilityServiceParameters: "Mobility-Service-Parameters",

	// NASREQ, EAP, SIP digests, Mobile IP and key transport
	2: "User-Password", 3: "CHAP-Password", 69: "Tunnel-Password", 70: "ARAP-Password", 74: "ARAP-Security-Data",
	84: "ARAP-Challenge-Response", 405: "CHAP-Response", 143: "PKM-Auth-Key",
	79: "EAP-Message", 462: "EAP-Payload", 463: "EAP-Reissued-Payload", 464: "EAP-Master-Session-Key",
	103: "Digest-Response", 106: "Digest-Response-Auth", 118: "Digest-AKA-Auts", 121: "Digest-HA1",
	335: "MIP-Nonce", 343: "MIP-Session-Key", 583: "Keying-Material",

	// S6a and S6d
	wire.Of3GPP + 1411: "Re-Synchronization-Info", wire.Of3GPP + 1447: "RAND", wire.Of3GPP + 1448: "XRES",
	wire.Of3GPP + 1449: "AUTN", wire.Of3GPP + 1450: "KASME", wire.Of3GPP + 1453: "Kc", wire.Of3GPP + 1454: "SRES",

	// Cx, SWx, Wx, STa, Zh and Zn
	wire.Of3GPP + 609: "SIP-Authenticate", wire.Of3GPP + 610: "SIP-Authorization", wire.Of3GPP + 611: "SIP-Authentication-Context",
	wire.Of3GPP + 625: "Confidentiality-Key", wire.Of3GPP + 626: "Integrity-Key", wire.Of3GPP + 1535: "WLCP-Key",
	wire.Of3GPP + 301: "Authentication-Information-SIM", wire.Of3GPP + 302: "Authorization-Information-SIM",
	wire.Of3GPP + 405: "ME-Key-Material", wire.Of3GPP + 406: "UICC-Key-Material", wire.Of3GPP + 417: "GBA-Push-Info",
	wire.OfETSI + 511: "ETSI-Digest-HA1", wire.OfETSI + 515: "ETSI-Digest-Response", wire.OfETSI + 521: "ETSI-Digest-Response-Auth",
	ofEricsson + 1192: "Secondary-Digest-HA1",

	// What gateways carry over from RADIUS
	ofMicrosoft + 1: "MS-CHAP-Response", ofMicrosoft + 6: "MS-CHAP-NT-Enc-PW", ofMicrosoft + 12: "MS-CHAP-MPPE-Keys",
	ofMicrosoft + 16: "MS-MPPE-Send-Key", ofMicrosoft + 17: "MS-MPPE-Recv-Key", ofMicrosoft + 25: "MS-CHAP2-Response",
	ofMicrosoft + 27: "MS-CHAP2-CPW",
}

// groupsOfSecrets names the groups that hold secrets beside members that an operator needs to see.
var groupsOfSecrets = map[wire.AVPID]string{
	wire.Of3GPP + 1408: "Requested-EUTRAN-Authentication-Info", wire.Of3GPP + 1409: "Requested-UTRAN-GERAN-Authentication-Info",
	wire.Of3GPP + 1413: "Authentication-Info", wire.Of3GPP + 1414: "E-UTRAN-Vector", wire.Of3GPP + 1415: "UTRAN-Vector",
	wire.Of3GPP + 1416: "GERAN-Vector", wire.Of3GPP + 612: "SIP-Auth-Data-Item", wire.Of3GPP + 635: "SIP-Digest-Authenticate",
	401: "Tunneling", 402: "CHAP-Auth", 581: "Key",
}

// isSecret goes by the name too, since a user's dictionary may give a vendor's own code for a key or password.
func isSecret(id wire.AVPID, name string) bool {
	if secrets[id] != "" {
		return true
	}
	name = strings.ToLower(name)
	for _, ending := range []string{"keying-material", "key-material", "session-key", "password", "secret"} {
		if strings.HasSuffix(name, ending) {
			return true
		}
	}
	return false
}

// holdsSecret reports whether data that no dictionary calls a group has a secret in it: as a member, down to this
// depth, or behind a wrong length.
func holdsSecret(data []byte, depth int) bool {
	rest := data
	if depth > 0 {
		for avp := range wire.Group(data).All() {
			if secrets[avp.ID()] != "" || holdsSecret(avp.Data(), depth-1) {
				return true
			}
			rest = after(rest, avp)
		}
	}
	for at := range rest {
		id, length := headerAt(rest[at:])
		// A code with no vendor also occurs by chance, as in an IPv6 address, so its length must fit too.
		if secrets[id] != "" && (at == 0 || id.Vendor() != 0 || length > avpHeader && length <= len(rest)-at) {
			return true
		}
	}
	return false
}

const avpHeader = 8

// headerAt reads the header of an AVP that has data. It returns zeros if the bytes cannot begin one.
func headerAt(data []byte) (id wire.AVPID, length int) {
	const vendorFlag, reservedFlags = 0x80, 0x1f
	if len(data) <= avpHeader || data[4]&reservedFlags != 0 {
		return 0, 0
	}
	var vendor wire.Vendor
	if data[4]&vendorFlag != 0 && len(data) >= avpHeader+4 {
		vendor = wire.Vendor(binary.BigEndian.Uint32(data[avpHeader:]))
	}
	return wire.NewAVPID(binary.BigEndian.Uint32(data), vendor), int(binary.BigEndian.Uint32(data[4:]) & 0xffffff)
}

// after returns what follows the first AVP of a group, and its padding.
func after(group []byte, first wire.AVP) []byte { return group[min((len(first)+3)&^3, len(group)):] }
