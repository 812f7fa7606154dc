package e2e

import (
	"slices"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

const firstHSS = "hss1." + coreRealm

func locateAtFirstHSS(gmlc *raw.Link, avps ...raw.AVP) *raw.Message {
	return gmlc.Request(raw.SLh, raw.RIR, coreRealm, toHost(firstHSS), byUser("001010000000001")).Set(avps...)
}

// 3GPP TS 29.173 clauses 6.1.4, 6.2.4 and 6.3.
func TestEveryRIAHasOneResultAndKeepsNoSession(t *testing.T) {
	t.Parallel()
	const stateMaintained, noStateMaintained, sessionTimeout, authorizationLifetime = 0, 1, 27, 291
	r := startCarrier(t)
	gmlc := r.dial("gmlc.lcs.example")
	for _, row := range []struct {
		from *raw.Link
		avp  raw.AVP
		want raw.Result
	}{
		{gmlc, raw.Number(raw.AuthSessionState, noStateMaintained), raw.Success},
		{gmlc, raw.Number(raw.AuthSessionState, stateMaintained), raw.Success},
		{gmlc, raw.Number(authorizationLifetime, 60), raw.Success},
		{gmlc, byUser("001019999999999"), raw.Unknown},
		{gmlc, byUser("\xff"), 5004},
		{r.client, byUser("001010000000001"), raw.Vendor3GPP<<32 | 5490},
	} {
		answer := row.from.Ask(locateAtFirstHSS(row.from, row.avp))
		wantAnswer(t, answer, row.want, firstHSS)
		wantTexts(t, answer, raw.OriginRealm, coreRealm)
		if answer.Number(raw.AuthSessionState) != noStateMaintained ||
			len(answer.All(raw.ResultCode))+len(answer.All(raw.ExperimentalResult)) != 1 {
			t.Errorf("want NO_STATE_MAINTAINED and one result in %v", answer)
		}
		for _, absent := range []raw.ID{sessionTimeout, authorizationLifetime, raw.DestinationHost, raw.DestinationRealm} {
			wantTexts(t, answer, absent)
		}
	}
}

// 3GPP TS 29.173 clause 6.4.
func TestAnRIAsAVPsAreAsSpecifiedOnTheWire(t *testing.T) {
	t.Parallel()
	const subscribers = "imsi,msisdn,mme_name,mme_realm,sgsn_number,sgsn_s4,msc_number,lmsi,aaa_server,mme_vgmlc_address," +
		"ppr_address\n001010000000001,4420,mme.example,example,123,yes,19555,0a1b2c3d,aaa.example,198.51.100.1,::1\n"
	r := layout{files: harness.Files{"hss.csv": subscribers}, config: `
backends: [{kind: hss, identity: hss1.core.example, realm: core.example, subscribers: hss.csv, networks: ims.example,
            gmlc_address: 192.0.2.200}]
`}.start(t)
	const tgpp = raw.Vendor3GPP << 32
	want := raw.AVPs{
		raw.Bytes(raw.MSISDN, 0x44, 0x02),
		raw.Bytes(tgpp|2400, 0x0a, 0x1b, 0x2c, 0x3d),
		raw.Group(tgpp|2401, raw.Text(tgpp|2402, "mme.example"), raw.AVP{ID: tgpp | 2408, Data: []byte("example")},
			raw.Bytes(tgpp|2405, 0, 1, 198, 51, 100, 1)),
		raw.Group(tgpp|2406, raw.Bytes(tgpp|1489, 0x21, 0xf3), raw.Number(tgpp|2404, 16)),
		raw.Group(tgpp|2406, raw.Bytes(tgpp|2403, 0x91, 0x55, 0xf5)),
		raw.Group(tgpp|2406, raw.Text(tgpp|318, "aaa.example")),
		raw.Bytes(tgpp|2405, 0, 1, 192, 0, 2, 200),
		raw.Bytes(tgpp|2407, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1),
	}
	answer := r.client.Ask(locateAtFirstHSS(r.client))
	got := slices.DeleteFunc(slices.Clone(answer.AVPs), func(avp raw.AVP) bool { return avp.ID < tgpp })
	if !slices.Equal(got.Encode(), want.Encode()) {
		t.Errorf("\n got %x\nwant %x", got.Encode(), want.Encode())
	}
}

func TestAnEmptyUserNameLocatesNobody(t *testing.T) {
	t.Parallel()
	r := layout{files: harness.Files{"hss.csv": "imsi,mme_name\n001010000000001,mme.example\n"}, config: `
backends: [{kind: hss, identity: hss1.core.example, realm: core.example, subscribers: hss.csv, networks: ims.example}]
`}.start(t)
	wantAnswer(t, r.client.Ask(locateAtFirstHSS(r.client, byUser(""))), raw.Unknown, firstHSS)
}

// RFC 6733 sections 4.1, 6.11 and 7.1.5.
func TestABackendNamesTheAVPThatItRefuses(t *testing.T) {
	t.Parallel()
	const unknown, baseAccounting = raw.ID(99999<<32 | 77), 3
	gmlc := startCarrier(t).dial("gmlc.lcs.example")
	vendor := raw.Number(raw.VendorID, raw.Vendor3GPP)
	auth, acct := raw.Number(raw.AuthApplicationID, raw.SLh), raw.Number(raw.AcctApplicationID, baseAccounting)
	secondSession, shortState := raw.Text(raw.SessionID, "second"), raw.Bytes(raw.AuthSessionState, 1)
	for _, row := range []struct {
		request *raw.Message
		want    raw.Result
		failed  raw.AVPs
	}{
		{locateAtFirstHSS(gmlc, raw.AVP{ID: unknown}), raw.Success, nil},
		{locateAtFirstHSS(gmlc, raw.Bytes(unknown)), 5001, raw.AVPs{raw.Bytes(unknown)}},
		{locateAtFirstHSS(gmlc, byUser("\xff")), 5004, raw.AVPs{byUser("\xff")}},
		{locateAtFirstHSS(gmlc).Remove(raw.AuthSessionState), 5005, raw.AVPs{raw.Number(raw.AuthSessionState, 0)}},
		{locateAtFirstHSS(gmlc).Add(secondSession), 5009, raw.AVPs{secondSession}},
		{locateAtFirstHSS(gmlc, raw.Group(raw.VendorSpecificApplicationID, vendor, auth, acct)), 5009, raw.AVPs{auth, acct}},
		{locateAtFirstHSS(gmlc, raw.Group(raw.VendorSpecificApplicationID, vendor)), raw.Success, nil},
		{locateAtFirstHSS(gmlc, shortState), 5014, raw.AVPs{shortState}},
	} {
		answer := gmlc.Ask(row.request)
		wantAnswer(t, answer, row.want, firstHSS)
		if !slices.Equal(answer.Find(raw.FailedAVP).Data, row.failed.Encode()) {
			t.Errorf("want Failed-AVP to hold %x in %v", row.failed.Encode(), answer)
		}
	}
}

// RFC 6733 sections 6.2.2 and 7.1.
func TestAnEditThatMakesAFailureNamesTheAgent(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: `
policies:
  - {name: refuse, match: {command: UDR}, edit: {answer: [{set: Result-Code, value: 5003}]}}
  - {name: forgive, match: {command: SNR}, edit: {answer: [{set: Result-Code, value: 2001}]}}
`}.start(t)
	server, earlier := r.links["a"], raw.Text(raw.ErrorReportingHost, "far.example")
	for _, row := range []struct {
		command    uint32
		sent, want raw.Result
		avps       raw.AVPs
		reporters  []string
	}{
		{raw.UDR, raw.Success, 5003, nil, []string{harness.Identity}},
		{raw.UDR, 5012, 5003, raw.AVPs{earlier}, []string{harness.Identity}},
		{raw.UDR, 5003, 5003, raw.AVPs{earlier}, []string{"far.example"}},
		{raw.SNR, 5012, raw.Success, nil, nil},
	} {
		request := r.client.Send(r.client.Request(raw.E2, row.command, farmRealm))
		server.Reply(server.NextRequest(), row.sent, row.avps...)
		answer := r.client.AnswerTo(request)
		wantAnswer(t, answer, row.want, server.Host)
		wantTexts(t, answer, raw.ErrorReportingHost, row.reporters...)
	}
	wantTexts(t, r.wantRefused(5003, r.query(toRealm("nowhere.test"))), raw.ErrorReportingHost)
}
