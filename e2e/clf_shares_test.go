package e2e

import (
	"slices"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/raw"
)

func TestANotificationNamesTheShareOfAnAddress(t *testing.T) {
	t.Parallel()
	af, nacf := startCLF(t)
	wantResult(t, af.Ask(subscribeRequest(af.Node, byUser("alice@isp.example"), eventLogon)), raw.Success)
	share := portNumbers(1000, 1999)
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.10", "line-a").Add(share...)), raw.Success)
	notification := af.NextRequest()
	if !slices.Equal(notification.Texts(avpPortNumber), share.Texts(avpPortNumber)) {
		t.Errorf("want ports 1000 and 1999, got %v", notification)
	}
	af.Reply(notification, raw.Success)
}

func TestAnAFsQueryWithoutItsIdentifierIsNoBindQuery(t *testing.T) {
	t.Parallel()
	af, nacf := startCLF(t)
	nacf.Serve(raw.Success)
	query := afRequest(af.Node, raw.UDR, publicAddress("192.0.2.10")).Remove(raw.AFApplicationIdentifier)
	wantAnswer(t, af.Ask(query), 5005, clfUnderTest)
}
