package codec_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// specified is the AVP tables of ES 283 035 clause 7.3, Q.3231 clause 10.3 and TS 29.173 clause 6.4.1,
// and the imported AVPs that hold keys. M marks those that must have that flag.
const specified = `Location-Information 350/13019 Grouped
Policy-Control-Contact-Point 351/13019 DiameterIdentity
RACS-Contact-Point 351/13019 DiameterIdentity
Terminal-Type 352/13019 OctetString
Requested-Information 353/13019 Enumerated
Event-Type 354/13019 Enumerated
Civic-Location 355/13019 OctetString
Geospatial-Location 356/13019 OctetString
Global-Access-Id 357/13019 Grouped
Fixed-Access-ID 358/13019 Grouped
Relay-Agent 359/13019 OctetString
Operator-Specific-GI 360/13019 OctetString
Emergency-Call-Routing-Info 361/13019 UTF8String
Port-Number 362/13019 Unsigned32
PIDF-Location-Object 363/13019 UTF8String
Line-Identifier 500/13019 OctetString
AF-Application-Identifier 504/10415 OctetString M
Globally-Unique-Address 300/13019 Grouped M
Logical-Access-Id 302/13019 OctetString
Initial-Gate-Setting 303/13019 Grouped
QoS-Profile 304/13019 Grouped
IP-Connectivity-Status 305/13019 Enumerated
Access-Network-Type 306/13019 Grouped
Physical-Access-ID 313/13019 UTF8String
Expiry-Time 709/10415 Time
Subs-Req-Type 705/10415 Enumerated M
3GPP-User-Location-Info 22/10415 OctetString
CNGCF-Address 600/13019 Grouped
SIP-Outbound-Proxy 601/13019 OctetString
Location-Data 128 OctetString
Mobility-Service-Parameters 1050/11502 Grouped
SADS-Id 1059/11502 OctetString
LMSI 2400/10415 OctetString M
Serving-Node 2401/10415 Grouped M
MME-Name 2402/10415 DiameterIdentity M
MSC-Number 2403/10415 OctetString M
LCS-Capabilities-Sets 2404/10415 Unsigned32 M
GMLC-Address 2405/10415 Address M
Additional-Serving-Node 2406/10415 Grouped M
PPR-Address 2407/10415 Address M
MME-Realm 2408/10415 DiameterIdentity
MSISDN 701/10415 OctetString M
Address-Realm 301/13019 OctetString M
DRMP 301 Enumerated`

func TestStandardDictionaryFollowsTheSpecifications(t *testing.T) {
	d := codec.Standard()
	for row := range strings.Lines(specified) {
		fields := strings.Fields(row)
		id, _ := d.Lookup(fields[0])
		if id.String() != fields[1] || d.TypeName(id) != fields[2] || (d.Flags(id) == wire.Mandatory) != (len(fields) == 4) {
			t.Errorf("%v: got %v, type %v, flags %#x", fields, id, d.TypeName(id), d.Flags(id))
		}
	}
}

const own = `<?xml version="1.0" encoding="UTF-8"?>
<!-- Modèle -->
<diameter>
<application id="99" type="auth" name="Own">
<command code="7" short="OW" name="Own"><request><rule avp="Plan" required="true" max="1"/><rule avp="AVP"/></request></command>
<avp name="Plan" code="7" vendor-id="32473" must="M,V"><data type="Enumerated"><item code="2" name="GOLD"/></data></avp>
<avp name="Login" code="1"><data type="Unsigned32"/></avp>
</application>
</diameter>`

func write(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "own.xml")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestUsersDictionaryLoadsHoweverItWasSaved(t *testing.T) {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.Replace(own, "UTF-8", "UTF-16", 1))
	for name, content := range map[string]string{
		"plain": own, "BOM and CRLF": "\ufeff" + strings.ReplaceAll(own, "\n", "\r\n"), "UTF-16": wide,
		"vendors first": strings.Replace(own, "<application", `<vendor id="32473" name="Own"/><application`, 1),
		"Latin-1":       strings.NewReplacer("UTF-8", "ISO-8859-1", "è", "\xe8").Replace(own),
	} {
		t.Run(name, func(t *testing.T) {
			path := write(t, content)
			d, err := codec.Load(path, path)
			if err != nil {
				t.Fatal(err)
			}
			plan, _ := d.Lookup("plan")
			if value, _ := d.ValueName(plan, 2); plan.String() != "7/32473" || value != "GOLD" || d.CommandName(99, 7) != "Own" {
				t.Errorf("Plan is %v, with the value %s", plan, value)
			}
			if fault := d.Check(request(99, 7, "")); fault == nil || fault.Result != wire.MissingAVP {
				t.Errorf("without Plan: %v", fault)
			}
			if login, _ := d.Lookup("Login"); login != wire.UserName || d.TypeName(login) != "UTF8String" {
				t.Error("a second definition must add its name and no more")
			}
			if _, leaked := codec.Standard().Lookup("Plan"); leaked {
				t.Error("the standard dictionary changed")
			}
		})
	}
}

func TestBadDictionaryIsNamedWithItsLine(t *testing.T) {
	for _, test := range [][3]string{
		{own, "", "own.xml:1: no <application>"},
		{own, "<dictionary/>", "own.xml:1: unexpected <dictionary>"},
		{"</application>", "", "own.xml:9: "},
		{`id="99"`, `id="x"`, `own.xml:4: "x" is not a whole number`},
		{`code="1"`, `code="4294967296"`, `own.xml:7: "4294967296" is not`},
		{`code="1"`, "", "own.xml:7: an <avp> needs"},
		{`code="1"`, `code=" "`, "own.xml:7: an <avp> needs"},
		{"Unsigned32", "Number", `own.xml:7: AVP "Login": "Number" is not a data type: expected one of`},
		{`"true"`, `"yes"`, `own.xml:5: "yes" is not true or false`},
		{`code="7" short`, "short", "own.xml:5: a <command> needs"},
		{`code="7" short`, `code="16777216" short`, "own.xml:5: a <command> needs"},
	} {
		if _, err := codec.Load(write(t, strings.Replace(own, test[0], test[1], 1))); err == nil ||
			!strings.Contains(err.Error(), test[2]) {
			t.Errorf("with %s: got %v, want %s", test[1], err, test[2])
		}
	}
	if _, err := codec.Load(write(t, "<"), filepath.Join(t.TempDir(), "absent.xml")); err == nil ||
		!strings.Contains(err.Error(), "own.xml:1") || !strings.Contains(err.Error(), "absent.xml") {
		t.Errorf("got %v, want both files named", err)
	}
}
