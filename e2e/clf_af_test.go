package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/raw"
)

func TestSendJudgesNotificationsAsAnAF(t *testing.T) {
	t.Parallel()
	process, link := sendTo(t, sendServer(t), "snr", "--json", "--count=1",
		"--address", "192.0.2.10", "--address-realm", "public", "--port", "1500", "--events", "logoff")
	subscription := link.NextRequest()
	ours := publicAddress("192.0.2.10")
	for _, each := range []struct {
		event uint32
		key   raw.AVPs
		want  raw.Result
	}{
		{eventLogoff, raw.AVPs{publicAddress("192.0.2.11")}, raw.Unknown},
		{eventLogoff, raw.AVPs{raw.Address("192.0.2.10", "vpn-a")}, raw.Unknown},
		{eventLogoff, append(raw.AVPs{ours}, portNumbers(2000, 2999)...), raw.Unknown},
		{99, raw.AVPs{byUser("mallory")}, raw.Unknown},
		{99, raw.AVPs{ours}, 5004},
		{eventLogon, raw.AVPs{ours}, raw.Vendor3GPP<<32 | 5107},
		{eventLogoff, nil, 5005},
		{eventLogoff, raw.AVPs{byUser("")}, 5004},
		{eventLogoff, append(raw.AVPs{ours}, portNumbers(1000, 1999)...), raw.Success},
		{eventLogoff, raw.AVPs{ours}, 3004}, // beyond --count
	} {
		answer := link.Ask(link.Request(raw.E2, raw.PNR, "ims.example", raw.Number(raw.EventType, each.event)).Add(each.key...))
		wantResult(t, answer, each.want)
		if each.want == 5004 && each.event != eventLogoff && answer.Find(raw.FailedAVP).Members().Number(raw.EventType) != each.event {
			t.Errorf("Failed-AVP lacks the event: %v", answer)
		}
	}
	link.Reply(subscription, raw.Success)
	wantPrinted(t, process, 0, "Refused a notification")
	if printed := strings.Count(process.Stdout(), "\n"); printed != 2 {
		t.Errorf("printed %d messages, want the SNA and one notification", printed)
	}
}

func TestSendAdvertisesAndAsksAsAnAF(t *testing.T) {
	t.Parallel()
	for flags, want := range map[string]struct{ hosts, items []string }{
		"": {},
		"--host clf1.access.example --items location": {[]string{"clf1.access.example"}, []string{"\x00\x00\x00\x01"}},
	} {
		process, link := sendTo(t, sendServer(t), strings.Fields("udr --user al "+flags)...)
		named := link.Handshake.Find(raw.VendorSpecificApplicationID).Members()
		if named.Number(raw.VendorID) != raw.VendorETSI || named.Number(raw.AuthApplicationID) != raw.E2 {
			t.Errorf("want e2 under ETSI in %v", link.Handshake)
		}
		for _, vendor := range []uint32{raw.Vendor3GPP, raw.VendorETSI} {
			if !slices.Contains(link.Handshake.Texts(raw.SupportedVendorID), string(raw.Number(0, vendor).Data)) {
				t.Errorf("Supported-Vendor-Id lacks %d in %v", vendor, link.Handshake)
			}
		}
		query := link.NextRequest()
		wantTexts(t, query, raw.DestinationHost, want.hosts...)
		wantTexts(t, query, raw.DestinationRealm, "core.example")
		wantTexts(t, query, avpRequestedInformation, want.items...)
		link.Reply(query, raw.Success)
		wantPrinted(t, process, 0, "Result-Code: 2001 SUCCESS")
	}
}
