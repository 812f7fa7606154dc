package e2e

import (
	"testing"

	"github.com/secant-dra/secant/e2e/internal/raw"
)

// Without its optional parameters, the indication has all that a bind has (Q.3231 clause 8.2.4.2).
func TestAMobilityIndicationThatLooksLikeABindReachesTheNACF(t *testing.T) {
	t.Parallel()
	r := startCarrier(t)
	clf, nacf := r.dial("clf9.access.example"), "nacf1.access.example"
	indication := bindRequest(clf.Node, "192.0.2.130", "line-b").Add(byUser("bob@isp.example"), toHost(nacf))
	wantAnswer(t, clf.Ask(indication), raw.Success, nacf)
}

func TestOtherCommandsOfE2AndNeAreRefused(t *testing.T) {
	t.Parallel()
	r := startCarrier(t)
	const accounting, profileUpdate = 271, 307
	for _, application := range []uint32{raw.E2, raw.Ne} {
		for _, command := range []uint32{accounting, profileUpdate} {
			wantResult(t, r.client.Ask(r.client.Request(application, command, accessRealm, toHost("clf1.access.example"))), 3001)
		}
	}
	wantResult(t, r.client.Ask(r.client.Request(raw.Ne, raw.SNR, accessRealm, toHost("nacf1.access.example"))), 3001)
}
