package e2e

import (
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
		{eventLogoff, append(raw.AVPs{ours}, portNumbers(1000, 1999)...), raw.Success},
		{eventLogoff, raw.AVPs{ours}, 3004}, // beyond --count
	} {
		answer := link.Ask(link.Request(raw.E2, raw.PNR, "ims.example", raw.Number(raw.EventType, each.event)).Add(each.key...))
		wantResult(t, answer, each.want)
		if each.want == 5004 && answer.Find(raw.FailedAVP).Members().Number(raw.EventType) != each.event {
			t.Errorf("Failed-AVP lacks the event: %v", answer)
		}
	}
	link.Reply(subscription, raw.Success)
	wantPrinted(t, process, 0, "Refused a notification")
	if printed := strings.Count(process.Stdout(), "\n"); printed != 2 {
		t.Errorf("printed %d messages, want the SNA and one notification", printed)
	}
}
