package wire

import (
	"fmt"
	"strconv"
	"strings"
)

// Vendor is an IANA private enterprise number. Zero stands for the IETF.
type Vendor uint32

// The vendors whose AVPs e2, a2, Ne and SLh use.
const (
	Vendor3GPP Vendor = 10415
	VendorITU  Vendor = 11502
	VendorETSI Vendor = 13019
)

// Application is a Diameter application id.
type Application uint32

// The applications that Secant treats specially. a2 and e4 share the id of e2.
const (
	AppBase  Application = 0
	AppE2    Application = 16777231
	AppSLh   Application = 16777291
	AppNe    Application = 16777326
	AppRelay Application = 0xffffffff
)

type applicationName struct {
	id     Application
	vendor Vendor
	names  []string // the first is the one printed
}

var applicationNames = []applicationName{
	{AppE2, VendorETSI, []string{"e2", "a2", "e4"}},
	{AppNe, VendorITU, []string{"Ne"}},
	{AppSLh, Vendor3GPP, []string{"SLh"}},
	{AppRelay, 0, []string{"Relay"}},
	{AppBase, 0, []string{"base"}},
	{1, 0, []string{"NASREQ"}},
	{3, 0, []string{"accounting", "Rf"}},
	{4, 0, []string{"credit-control", "Gy", "Ro", "DCCA"}},
	{5, 0, []string{"EAP"}},
	{16777216, Vendor3GPP, []string{"Cx", "Dx"}},
	{16777217, Vendor3GPP, []string{"Sh", "Dh"}},
	{16777221, Vendor3GPP, []string{"Zh"}},
	{16777222, Vendor3GPP, []string{"Gq"}},
	{16777236, Vendor3GPP, []string{"Rx"}},
	{16777238, Vendor3GPP, []string{"Gx"}},
	{16777250, Vendor3GPP, []string{"STa"}},
	{16777251, Vendor3GPP, []string{"S6a", "S6d"}},
	{16777252, Vendor3GPP, []string{"S13"}},
	{16777255, Vendor3GPP, []string{"SLg"}},
	{16777264, Vendor3GPP, []string{"SWm"}},
	{16777265, Vendor3GPP, []string{"SWx"}},
	{16777266, Vendor3GPP, []string{"Gxx"}},
	{16777267, Vendor3GPP, []string{"S9"}},
	{16777272, Vendor3GPP, []string{"S6b"}},
	{16777302, Vendor3GPP, []string{"Sy"}},
	{16777303, Vendor3GPP, []string{"Sd"}},
	{16777312, Vendor3GPP, []string{"S6c"}},
	{16777313, Vendor3GPP, []string{"SGd"}},
	{16777345, Vendor3GPP, []string{"S6t"}},
	{16777346, Vendor3GPP, []string{"T6a"}},
}

// Vendor returns the application's vendor, or zero for an IETF or unknown application.
func (a Application) Vendor() Vendor {
	for i := range applicationNames {
		if applicationNames[i].id == a {
			return applicationNames[i].vendor
		}
	}
	return 0
}

// String returns the application's usual name, or its number.
func (a Application) String() string {
	for i := range applicationNames {
		if applicationNames[i].id == a {
			return applicationNames[i].names[0]
		}
	}
	return strconv.FormatUint(uint64(a), 10)
}

// UnmarshalText reads a usual name in any case, or a number.
func (a *Application) UnmarshalText(text []byte) error {
	for _, known := range applicationNames {
		for _, name := range known.names {
			if strings.EqualFold(name, string(text)) {
				*a = known.id
				return nil
			}
		}
	}
	number, err := strconv.ParseUint(string(text), 10, 32)
	if err != nil {
		return fmt.Errorf("%q is not an application: expected a name such as e2, ne, slh, s6a or gx, or a number", text)
	}
	*a = Application(number)
	return nil
}
