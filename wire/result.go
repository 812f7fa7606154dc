package wire

import (
	"fmt"
	"strconv"
	"strings"
)

// Result is the outcome that an answer reports: a code in the low 32 bits, and above it the vendor
// of an Experimental-Result. With no vendor it is a Result-Code. Zero is no result at all.
type Result uint64

// The Result-Code values of RFC 6733 section 7.1 that Secant sends or acts on.
const (
	Success                Result = 2001
	CommandUnsupported     Result = 3001
	UnableToDeliver        Result = 3002
	RealmNotServed         Result = 3003
	TooBusy                Result = 3004
	LoopDetected           Result = 3005
	RedirectIndication     Result = 3006
	ApplicationUnsupported Result = 3007
	InvalidHeaderBits      Result = 3008
	InvalidAVPBits         Result = 3009
	UnknownPeer            Result = 3010
	ElectionLost           Result = 4003
	AVPUnsupported         Result = 5001
	AuthorizationRejected  Result = 5003
	InvalidAVPValue        Result = 5004
	MissingAVP             Result = 5005
	ResourcesExceeded      Result = 5006
	AVPNotAllowed          Result = 5008
	AVPOccursTooManyTimes  Result = 5009
	NoCommonApplication    Result = 5010
	UnsupportedVersion     Result = 5011
	UnableToComply         Result = 5012
	InvalidAVPLength       Result = 5014
	InvalidMessageLength   Result = 5015
	NoCommonSecurity       Result = 5017
)

// The Experimental-Result values of e2, a2, Ne and SLh, with the vendor that all but Ne give them.
const (
	UserDataNotAvailable          = Result(Vendor3GPP)<<32 | 4100
	AbsentUser                    = Result(Vendor3GPP)<<32 | 4201
	UserUnknown                   = Result(Vendor3GPP)<<32 | 5001
	OperationNotAllowed           = Result(Vendor3GPP)<<32 | 5101
	NoSubscriptionToData          = Result(Vendor3GPP)<<32 | 5107
	UnauthorizedRequestingNetwork = Result(Vendor3GPP)<<32 | 5490
)

var resultNames = map[Result]string{
	1001: "MULTI_ROUND_AUTH", Success: "SUCCESS", 2002: "LIMITED_SUCCESS",
	CommandUnsupported: "COMMAND_UNSUPPORTED", UnableToDeliver: "UNABLE_TO_DELIVER",
	RealmNotServed: "REALM_NOT_SERVED", TooBusy: "TOO_BUSY", LoopDetected: "LOOP_DETECTED",
	RedirectIndication: "REDIRECT_INDICATION", ApplicationUnsupported: "APPLICATION_UNSUPPORTED",
	InvalidHeaderBits: "INVALID_HDR_BITS", InvalidAVPBits: "INVALID_AVP_BITS", UnknownPeer: "UNKNOWN_PEER",
	4001: "AUTHENTICATION_REJECTED", 4002: "OUT_OF_SPACE", ElectionLost: "ELECTION_LOST",
	AVPUnsupported: "AVP_UNSUPPORTED", 5002: "UNKNOWN_SESSION_ID", AuthorizationRejected: "AUTHORIZATION_REJECTED",
	InvalidAVPValue: "INVALID_AVP_VALUE", MissingAVP: "MISSING_AVP", ResourcesExceeded: "RESOURCES_EXCEEDED",
	5007: "CONTRADICTING_AVPS", AVPNotAllowed: "AVP_NOT_ALLOWED", AVPOccursTooManyTimes: "AVP_OCCURS_TOO_MANY_TIMES",
	NoCommonApplication: "NO_COMMON_APPLICATION", UnsupportedVersion: "UNSUPPORTED_VERSION",
	UnableToComply: "UNABLE_TO_COMPLY", 5013: "INVALID_BIT_IN_HEADER", InvalidAVPLength: "INVALID_AVP_LENGTH",
	InvalidMessageLength: "INVALID_MESSAGE_LENGTH", 5016: "INVALID_AVP_BIT_COMBO", NoCommonSecurity: "NO_COMMON_SECURITY",

	UserDataNotAvailable: "USER_DATA_NOT_AVAILABLE", AbsentUser: "ABSENT_USER", UserUnknown: "USER_UNKNOWN",
	OperationNotAllowed: "OPERATION_NOT_ALLOWED", NoSubscriptionToData: "NO_SUBSCRIPTION_TO_DATA",
	UnauthorizedRequestingNetwork: "UNAUTHORIZED_REQUESTING_NETWORK",
}

// Experimental returns the result that an Experimental-Result with these members reports.
func Experimental(vendor Vendor, code uint32) Result { return Result(vendor)<<32 | Result(code) }

// Code returns the number alone.
func (r Result) Code() uint32 { return uint32(r) }

// Vendor returns the vendor of an Experimental-Result, or zero for a Result-Code.
func (r Result) Vendor() Vendor { return Vendor(r >> 32) }

// IsSuccess reports whether the code is in the 2xxx class.
func (r Result) IsSuccess() bool { return r.Code()/1000 == 2 }

// IsProtocolError reports whether r is a 3xxx Result-Code, which travels with the E flag.
func (r Result) IsProtocolError() bool { return r/1000 == 3 }

// Is reports whether r means target. Ne sends the 3GPP's codes under the vendor ETSI, so those two
// vendors count as one.
func (r Result) Is(target Result) bool { return r.under3GPP() == target.under3GPP() }

// For returns r with the vendor that the application gives it (Ne clause 10.2.1).
func (r Result) For(application Application) Result {
	if application == AppNe && (r == UserUnknown || r == UserDataNotAvailable) {
		return Experimental(VendorETSI, r.Code())
	}
	return r
}

func (r Result) under3GPP() Result {
	if r.Vendor() == VendorETSI {
		return Experimental(Vendor3GPP, r.Code())
	}
	return r
}

// Name returns the result's name without the DIAMETER_ prefix, or "" if it has none.
func (r Result) Name() string { return resultNames[r.under3GPP()] }

// String returns the code and its name, such as "3002 UNABLE_TO_DELIVER".
func (r Result) String() string {
	code := strconv.FormatUint(uint64(r.Code()), 10)
	if name := r.Name(); name != "" {
		return code + " " + name
	}
	if r.Vendor() != 0 {
		return fmt.Sprintf("%s/%d", code, r.Vendor())
	}
	return code
}

// UnmarshalText reads a name, a number, or CODE/VENDOR for an Experimental-Result. A bare number is
// a Result-Code, unless only e2, Ne or SLh define it.
func (r *Result) UnmarshalText(text []byte) error {
	name := strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToUpper(string(text)))
	name = strings.TrimPrefix(strings.TrimPrefix(name, "DIAMETER_"), "ERROR_")
	for result, known := range resultNames {
		if name == known {
			*r = result
			return nil
		}
	}
	codeText, vendorText, hasVendor := strings.Cut(string(text), "/")
	if !hasVendor {
		vendorText = "0"
	}
	code, codeErr := strconv.ParseUint(strings.TrimSpace(codeText), 10, 32)
	vendor, vendorErr := strconv.ParseUint(strings.TrimSpace(vendorText), 10, 32)
	if codeErr != nil || vendorErr != nil || code < 1000 || code > 5999 {
		return fmt.Errorf("%q is not a result: expected a code from 1000 to 5999, a name such as UNABLE_TO_COMPLY, or CODE/VENDOR",
			text)
	}
	*r = Experimental(Vendor(vendor), uint32(code))
	if ours := Experimental(Vendor3GPP, uint32(code)); !hasVendor && r.Name() == "" && ours.Name() != "" {
		*r = ours
	}
	return nil
}

// Error is a reason to refuse a request, with all that its answer needs.
type Error struct {
	Result  Result
	Message string // for Error-Message
	Failed  []AVP  // for Failed-AVP; they may point into the request
}

// Errorf returns an Error with a formatted message.
func Errorf(result Result, format string, args ...any) *Error {
	return &Error{Result: result, Message: fmt.Sprintf(format, args...)}
}

// Blame adds AVPs to Failed and returns e.
func (e *Error) Blame(failed ...AVP) *Error {
	e.Failed = append(e.Failed, failed...)
	return e
}

// Error returns the result and the message.
func (e *Error) Error() string { return e.Result.String() + ": " + e.Message }
