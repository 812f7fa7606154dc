package telemetry

import (
	"cmp"
	"encoding/hex"
	"time"
	"unicode/utf8"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/slh"
)

// auditRecord is one line of the audit log. It has the asker and the subscriber, but never the answer's data.
type auditRecord struct {
	Time        time.Time `json:"time"`
	Event       string    `json:"event"`
	Application string    `json:"application"`
	Command     string    `json:"command"`
	SessionID   string    `json:"session_id,omitempty"`

	Peer        wire.Identity `json:"peer"`
	OriginHost  string        `json:"origin_host,omitempty"`
	OriginRealm string        `json:"origin_realm,omitempty"`
	AF          string        `json:"af,omitempty"`
	GMLCNumber  string        `json:"gmlc_number,omitempty"`

	User             string  `json:"user,omitempty"`
	MSISDN           string  `json:"msisdn,omitempty"`
	Address          string  `json:"address,omitempty"`
	AddressRealm     string  `json:"address_realm,omitempty"`
	Port             *uint32 `json:"port,omitempty"`
	LogicalAccessID  string  `json:"logical_access_id,omitempty"`
	PhysicalAccessID string  `json:"physical_access_id,omitempty"`
	Cell             string  `json:"cell,omitempty"`

	Route        string      `json:"route,omitempty"`
	AnsweredBy   string      `json:"answered_by,omitempty"`
	Result       uint32      `json:"result"`
	ResultVendor wire.Vendor `json:"result_vendor,omitempty"`
	ResultName   string      `json:"result_name,omitempty"`
}

// lossRecord marks the place in the log where records are missing.
type lossRecord struct {
	Time  time.Time `json:"time"`
	Event string    `json:"event"`
	Count uint64    `json:"count"`
}

// isAudited reports whether the request asks about a subscriber. It goes by the header alone,
// so that no choice of AVPs keeps a request out of the log.
func isAudited(request wire.Frame) bool {
	switch command := request.Command(); request.Application() {
	case wire.AppE2, wire.AppNe:
		return command == wire.UserData || command == wire.SubscribeNotifications
	case wire.AppSLh:
		return command == wire.RoutingInfo
	}
	return false
}

// newAuditRecord reads as much as it can, since a malformed request is recorded too.
func newAuditRecord(transaction *observe.Transaction) auditRecord {
	frame, answer := transaction.Request.Frame, transaction.Answer.Frame
	var request wire.Request
	_ = request.Scan(frame)
	avps, result := frame.AVPs(), answer.Result()
	record := auditRecord{
		Time: transaction.Request.Time.UTC(), Event: "request",
		Application: frame.Application().String(), Command: frame.Command().String(), SessionID: textOrHex(request.SessionID()),
		Peer: transaction.Client, OriginHost: textOrHex(request.OriginHost()), OriginRealm: textOrHex(request.OriginRealm()),
		AF: textOrHex(avps.Find(e2.AFApplicationIdentifier).Data()), GMLCNumber: tbcdOrHex(avps.Find(slh.GMLCNumber)),
		User: textOrHex(request.UserName()), MSISDN: tbcdOrHex(avps.Find(wire.MSISDN)),
		Route: transaction.Route, AnsweredBy: textOrHex(answer.AVPs().Find(wire.OriginHost).Data()),
		Result: result.Code(), ResultVendor: result.Vendor(), ResultName: result.Name(),
	}
	if record.User == "" && record.MSISDN == "" {
		if keys, _ := request.UserKeys(nil); len(keys) > 0 {
			record.User, record.MSISDN = cmp.Or(textOrHex(keys[0].Name), keys[0].IMSI.String()), keys[0].MSISDN.String()
		}
	}
	if key, _ := request.AddressKey(); key.Prefix.IsValid() {
		record.Address, record.AddressRealm = key.Prefix.String(), textOrHex(key.Realm)
		if key.Prefix.IsSingleIP() {
			record.Address = key.Prefix.Addr().String()
		}
	}
	if port, ok := avps.Find(e2.PortNumber).Uint32(); ok {
		record.Port = &port
	}
	access := avps.Find(e2.GlobalAccessID).Group()
	record.Cell = hex.EncodeToString(access.Find(e2.UserLocationInfo).Data())
	fixed := access.Find(fixedAccessID).Group()
	record.LogicalAccessID = textOrHex(fixed.Find(e2.LogicalAccessID).Data())
	record.PhysicalAccessID = textOrHex(fixed.Find(e2.PhysicalAccessID).Data())
	return record
}

// fixedAccessID is the group within Global-Access-Id that names a line.
const fixedAccessID = wire.OfETSI + 358

// textOrHex gives invalid UTF-8 in hex, since JSON would replace those bytes.
func textOrHex(data []byte) string {
	if utf8.Valid(data) {
		return string(data)
	}
	return "0x" + hex.EncodeToString(data)
}

func tbcdOrHex(avp wire.AVP) string {
	if digits, ok := wire.ParseTBCD(avp.Data()); ok || len(avp.Data()) == 0 {
		return digits.String()
	}
	return "0x" + hex.EncodeToString(avp.Data())
}
