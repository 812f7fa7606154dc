package wire

import "fmt"

// AVPID names an AVP: its code in the low 32 bits and its vendor above. One code means different
// things under different vendors (301 is both DRMP and Address-Realm), so they always go together.
type AVPID uint64

// Add a code to one of these to get the id of a vendor's AVP.
const (
	Of3GPP = AVPID(Vendor3GPP) << 32
	OfETSI = AVPID(VendorETSI) << 32
	OfITU  = AVPID(VendorITU) << 32
)

// The AVPs of the base protocol that are read or written in place.
const (
	UserName                    AVPID = 1
	AuthApplicationID           AVPID = 258
	AcctApplicationID           AVPID = 259
	VendorSpecificApplicationID AVPID = 260
	RedirectHostUsage           AVPID = 261
	RedirectMaxCacheTime        AVPID = 262
	SessionID                   AVPID = 263
	OriginHost                  AVPID = 264
	VendorID                    AVPID = 266
	ResultCode                  AVPID = 268
	AuthSessionState            AVPID = 277
	FailedAVP                   AVPID = 279
	ErrorMessage                AVPID = 281
	RouteRecord                 AVPID = 282
	DestinationRealm            AVPID = 283
	ProxyInfo                   AVPID = 284
	RedirectHost                AVPID = 292
	DestinationHost             AVPID = 293
	ErrorReportingHost          AVPID = 294
	OriginRealm                 AVPID = 296
	ExperimentalResult          AVPID = 297
	ExperimentalResultCode      AVPID = 298
)

// The AVPs of priority (RFC 7944) and overload control (RFC 7683).
const (
	DRMP                AVPID = 301
	OCSupportedFeatures AVPID = 621
)

// The AVPs that hold the keys of lookup tables.
const (
	FramedIPAddress       AVPID = 8
	FramedIPv6Prefix      AVPID = 97
	SubscriptionID        AVPID = 443
	GloballyUniqueAddress       = OfETSI + 300
	AddressRealm                = OfETSI + 301
	PublicIdentity              = Of3GPP + 601
	MSISDN                      = Of3GPP + 701
)

const (
	ccRequestNumber        AVPID = 415
	ccRequestType          AVPID = 416
	subscriptionIDData     AVPID = 444
	subscriptionIDType     AVPID = 450
	accountingRecordType   AVPID = 480
	accountingRecordNumber AVPID = 485
	userIdentity                 = Of3GPP + 700
)

// NewAVPID joins a code and a vendor.
func NewAVPID(code uint32, vendor Vendor) AVPID { return AVPID(vendor)<<32 | AVPID(code) }

// Code returns the AVP code.
func (id AVPID) Code() uint32 { return uint32(id) }

// Vendor returns the vendor, or zero.
func (id AVPID) Vendor() Vendor { return Vendor(id >> 32) }

// String returns "CODE" or "CODE/VENDOR".
func (id AVPID) String() string {
	if id.Vendor() == 0 {
		return fmt.Sprint(id.Code())
	}
	return fmt.Sprintf("%d/%d", id.Code(), id.Vendor())
}

// leastData is the size of the shortest value of an AVP, as far as it is known without a dictionary.
func (id AVPID) leastData() int {
	switch id {
	case AuthApplicationID, AcctApplicationID, RedirectHostUsage, RedirectMaxCacheTime, VendorID, ResultCode,
		AuthSessionState, ExperimentalResultCode, FramedIPAddress, ccRequestNumber, ccRequestType,
		subscriptionIDType, accountingRecordType, accountingRecordNumber:
		return 4
	case OriginHost, OriginRealm, DestinationHost, DestinationRealm, RouteRecord:
		return 1
	default:
		return 0
	}
}
