package e2e

import (
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

// startCarrier runs the three uses on backends. The client is an AF, and nacf9.access.example may bind.
func startCarrier(t *testing.T) *rig {
	t.Helper()
	return layout{peers: `
		{identity: nacf9.access.example}
		{identity: clf9.access.example}
		{identity: '*.lcs.example'}
		{identity: '*.other.example'}
		{identity: front.edge.example, origins: ['*.ims.example', gmlc.lcs.example]}
	`, files: harness.Files{
		"clfs.csv": `address_realm,range,target
public,192.0.2.0/25,clf1.access.example
public,192.0.2.128/25,clf2.access.example
`,
		"nacfs.csv": `address_realm,range,target
public,192.0.2.128/25,nacf1.access.example
public,192.0.2.128/26,nacf2.access.example
public,192.0.2.128-192.0.2.140,nacf3.access.example
`,
		"lines.csv": "logical_access_id,user_name,country,city\nline-a,alice@isp.example,FR,Orléans\nline-b,bob@isp.example,DE,Bonn\n",
		"nacf1.csv": "address,logical_access_id\n192.0.2.130,line-b\n",
		"nacf2.csv": "address,logical_access_id\n192.0.2.131,line-c\n",
		"nacf3.csv": "address,logical_access_id\n192.0.2.132,line-d\n",
		"users.csv": "type,match,target\nimsi,00101*,hss1.core.example\n" +
			"imsi,001010000000002,hss2.core.example\nmsisdn,1917*,hss2.core.example\n",
		"hss1.csv": "imsi,msisdn,mme_name\n001010000000001,442079460000,mme1.core.example\n",
		"hss2.csv": "imsi,msisdn,mme_name\n001010000000002,19175550100,mme2.core.example\n",
	}, config: `
groups: {clfs: [clf1.access.example, clf2.access.example]}
tables:
  clf-ranges: {kind: address, file: clfs.csv}
  nacf-ranges: {kind: address, file: nacfs.csv}
  users: {kind: identity, file: users.csv}
routes:
  - {name: bind-query, match: {application: ne, command: UDR}, lookup: nacf-ranges, action: fanout}
  - {name: by-address, match: {application: [e2, ne]}, lookup: clf-ranges, action: proxy}
  - {name: by-user, match: {application: e2, command: UDR}, to: clfs, action: fanout, mode: unique}
  - {name: subscribe, match: {application: e2, command: SNR}, to: clfs, action: fanout, mode: all}
  - {name: slf, match: {application: slh}, lookup: users, action: redirect, cache: 10m}
backends:
  - kind: clf
    identity: clf1.access.example
    realm: access.example
    lines: lines.csv
    nacfs: nacf9.access.example
    afs: [{id: p-cscf, from: ["*.ims.example"], items: all, events: all}]
  - kind: clf
    identity: clf2.access.example
    realm: access.example
    lines: lines.csv
    nacfs: ["*.access.example"]
    recover: {realm: access.example}
    afs: [{id: p-cscf, from: ["*.ims.example"], items: all, events: all}]
  - {kind: nacf, identity: nacf1.access.example, realm: access.example, address_realm: public,
     bindings: nacf1.csv, clfs: clf9.access.example}
  - {kind: nacf, identity: nacf2.access.example, realm: access.example, address_realm: public,
     bindings: nacf2.csv, clfs: clf9.access.example}
  - {kind: nacf, identity: nacf3.access.example, realm: access.example, address_realm: public,
     bindings: nacf3.csv, clfs: clf9.access.example}
  - {kind: hss, identity: hss1.core.example, realm: core.example, subscribers: hss1.csv, networks: lcs.example}
  - {kind: hss, identity: hss2.core.example, realm: core.example, subscribers: hss2.csv, networks: lcs.example}
`}.start(t)
}

func TestAnAFFindsTheLineThatWasBound(t *testing.T) {
	t.Parallel()
	r := startCarrier(t)
	nacf, af := r.dial("nacf9.access.example"), r.client
	ask := func(avps ...raw.AVP) *raw.Message { return af.Ask(afRequest(af.Node, raw.UDR, avps...)) }
	address := publicAddress("192.0.2.10")
	wantAnswer(t, ask(address), raw.Unknown, "clf1.access.example")
	wantAnswer(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.10", "line-a")), raw.Success, "clf1.access.example")

	for _, avps := range [][]raw.AVP{
		{address},
		{byUser("alice@isp.example")},
		{address, toHost(harness.Identity), toRealm(harness.Realm)},
		{address, toHost("clf1.access.example"), toRealm("192.0.2.10@" + accessRealm)},
		{raw.Group(raw.GloballyUniqueAddress, raw.Text(raw.FramedIPAddress, "192.0.2.10"), raw.Text(raw.AddressRealm, "public"))},
	} {
		answer := ask(avps...)
		wantAnswer(t, answer, raw.Success, "clf1.access.example")
		wantTexts(t, answer, raw.LogicalAccessID, "line-a")
		if civic := answer.Find(raw.LocationInformation).Members().Text(raw.CivicLocation); civic != "FR\x03\x08Orléans" {
			t.Errorf("Civic-Location is %q", civic)
		}
	}

	wantAnswer(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.200", "line-a")), raw.Success, "clf2.access.example")
	wantResult(t, ask(byUser("alice@isp.example")), 5012)
	wantResult(t, nacf.Ask(unbindRequest(nacf.Node, "192.0.2.10")), raw.Success)
	wantResult(t, ask(address), raw.Unknown)
	wantAnswer(t, ask(byUser("alice@isp.example")), raw.Success, "clf2.access.example")
}

func TestNotificationsFindTheSubscriber(t *testing.T) {
	t.Parallel()
	r := startCarrier(t)
	nacf, af, bystander := r.dial("nacf9.access.example"), r.client, r.dial("bystander.ims.example")
	wantResult(t, af.Ask(subscribeRequest(af.Node, byUser("alice@isp.example"), eventLogon, eventLogoff)), raw.Success)
	wantEvent := func(cause *raw.Message, event uint32) {
		t.Helper()
		wantResult(t, nacf.Ask(cause), raw.Success)
		notification := af.NextRequest()
		if notification.Command != raw.PNR || notification.Application != raw.E2 ||
			!notification.Has(raw.EventType) || notification.Number(raw.EventType) != event {
			t.Errorf("want a PNR for event %d, got %v", event, notification)
		}
		wantTexts(t, notification, raw.OriginHost, "clf2.access.example")
		wantTexts(t, notification, raw.DestinationHost, af.Host)
		wantTexts(t, notification, raw.DestinationRealm, "ims.example")
		af.Reply(notification, raw.Success)
	}
	wantEvent(bindRequest(nacf.Node, "192.0.2.200", "line-a"), eventLogon)
	wantEvent(unbindRequest(nacf.Node, "192.0.2.200"), eventLogoff)
	bystander.ExpectNothing()
	r.wantQuiet()
}

func TestABindQueryFindsTheNACFThatHoldsTheAddress(t *testing.T) {
	t.Parallel()
	r := startCarrier(t)
	clf := r.dial("clf9.access.example")
	ask := func(address string) *raw.Message {
		return clf.Ask(clf.Request(raw.Ne, raw.UDR, harness.Realm, toHost(harness.Identity), publicAddress(address)))
	}
	for _, row := range [][3]string{
		{"192.0.2.130", "nacf1", "line-b"}, {"192.0.2.131", "nacf2", "line-c"}, {"192.0.2.132", "nacf3", "line-d"},
	} {
		answer := ask(row[0])
		wantAnswer(t, answer, raw.Success, row[1]+"."+accessRealm)
		wantTexts(t, answer, raw.LogicalAccessID, row[2])
	}
	wantResult(t, ask("192.0.2.133"), raw.UnknownNe)
}

func TestACLFRecoversAMissThroughTheFanOut(t *testing.T) {
	t.Parallel()
	r := startCarrier(t)
	answer := r.client.Ask(afRequest(r.client.Node, raw.UDR, publicAddress("192.0.2.130")))
	wantAnswer(t, answer, raw.Success, "clf2.access.example")
	wantTexts(t, answer, raw.UserName, "bob@isp.example")
	wantResult(t, r.client.Ask(afRequest(r.client.Node, raw.UDR, publicAddress("192.0.2.133"))), raw.Unknown)
}

func TestAGMLCIsRedirectedThenAnsweredByItsHSS(t *testing.T) {
	t.Parallel()
	r := startCarrier(t)
	gmlc := r.dial("gmlc.lcs.example")
	for _, row := range []struct {
		key, other raw.AVP
		number     string
	}{
		{byUser("001010000000001"), raw.TBCD(raw.MSISDN, "442079460000"), "1"},
		{byUser("001010000000002@nai.example"), raw.TBCD(raw.MSISDN, "19175550100"), "2"},
		{raw.TBCD(raw.MSISDN, "19175550100"), byUser("001010000000002"), "2"},
	} {
		hss := "hss" + row.number + "." + coreRealm
		request := gmlc.Request(raw.SLh, raw.RIR, coreRealm, row.key).Remove(raw.VendorSpecificApplicationID)
		redirect := gmlc.Ask(request)
		wantAnswer(t, redirect, 3006, harness.Identity)
		if uris := redirect.Texts(raw.RedirectHost); len(uris) != 1 || !strings.HasPrefix(uris[0], "aaa://"+hss) {
			t.Errorf("redirected to %q, want %s", uris, hss)
		}
		answer := gmlc.Ask(request.Add(toHost(hss)))
		wantAnswer(t, answer, raw.Success, hss)
		wantTexts(t, answer, row.other.ID, string(row.other.Data))
		if mme := answer.Find(raw.ServingNode).Members().Text(raw.MMEName); mme != "mme"+row.number+"."+coreRealm {
			t.Errorf("MME-Name is %q in %v", mme, answer)
		}
	}
	unknown := gmlc.Request(raw.SLh, raw.RIR, coreRealm, byUser("001010000000009"), toHost("hss1.core.example"))
	wantAnswer(t, gmlc.Ask(unknown), raw.Unknown, "hss1.core.example")
}

func TestAnAFCannotPoseAsANACFOrACLF(t *testing.T) {
	t.Parallel()
	r := startCarrier(t)
	nacf, af := r.dial("nacf9.access.example"), r.client
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.10", "line-a")), raw.Success)
	for _, link := range []*raw.Link{af, r.dial("front.edge.example", raw.Relay)} {
		for _, claimed := range []raw.Node{af.Node, nacf.Node} {
			a2Bind := claimed.Request(raw.E2, raw.PNR, accessRealm, toHost("clf1.access.example"),
				publicAddress("192.0.2.10"), raw.Text(raw.LogicalAccessID, "line-b"))
			for _, request := range []*raw.Message{
				bindRequest(claimed, "192.0.2.10", "line-b"), unbindRequest(claimed, "192.0.2.10"), a2Bind,
				bindRequest(claimed, "192.0.2.10", "line-b").Add(visited(nacf.Host)),
			} {
				wantResult(t, link.Ask(request), raw.NotAllowed)
			}
		}
		for _, claimed := range []raw.Node{af.Node, {Host: "clf9.access.example"}, {Host: "clf2.access.example"}} {
			answer := link.Ask(claimed.Request(raw.Ne, raw.UDR, accessRealm, publicAddress("192.0.2.130")))
			wantResult(t, answer, raw.NotAllowed)
			wantTexts(t, answer, raw.LogicalAccessID)
		}
	}
	wantTexts(t, af.Ask(afRequest(af.Node, raw.UDR, publicAddress("192.0.2.10"))), raw.LogicalAccessID, "line-a")
}

func TestBackendsBelieveOnlyVouchedOrigins(t *testing.T) {
	t.Parallel()
	r := startCarrier(t)
	front, stranger := r.dial("front.edge.example", raw.Relay), r.dial("x.other.example", raw.Relay)
	query := func(claimed raw.Node) *raw.Message { return afRequest(claimed, raw.UDR, publicAddress("192.0.2.10")) }
	behind := raw.Node{Host: "behind.ims.example"}
	wantResult(t, front.Ask(query(behind)), raw.Unknown)
	wantResult(t, stranger.Ask(query(behind)), raw.NotAllowed)
	wantResult(t, stranger.Ask(query(stranger.Node)), raw.NotAllowed)
	wantResult(t, r.client.Ask(query(behind)), raw.NotAllowed)

	const unauthorizedNetwork = raw.Vendor3GPP<<32 | 5490
	locate := func(claimed raw.Node) *raw.Message {
		return claimed.Request(raw.SLh, raw.RIR, coreRealm, toHost("hss1.core.example"), byUser("001010000000001"))
	}
	gmlc := raw.Node{Host: "gmlc.lcs.example"}
	wantResult(t, front.Ask(locate(gmlc)), raw.Success)
	wantResult(t, stranger.Ask(locate(gmlc)), unauthorizedNetwork)
	wantResult(t, stranger.Ask(locate(raw.Node{Host: stranger.Host, Realm: "lcs.example"})), unauthorizedNetwork)
	wantResult(t, front.Ask(locate(raw.Node{Host: behind.Host, Realm: "lcs.example"})), unauthorizedNetwork)
}

func TestABackendRefusesWhatItDoesNotServe(t *testing.T) {
	t.Parallel()
	r := startCarrier(t)
	clf := toHost("clf1.access.example")
	wantResult(t, r.client.Ask(afRequest(r.client.Node, 307, clf)), 3001)
	proxyInfo := viaProxy("z.example", "1")
	keyless := r.client.Ask(afRequest(r.client.Node, raw.UDR, clf, proxyInfo))
	wantAnswer(t, keyless, 5005, "clf1.access.example")
	wantTexts(t, keyless, raw.ProxyInfo, string(proxyInfo.Data))
	if !keyless.Has(raw.FailedAVP) {
		t.Errorf("no Failed-AVP in %v", keyless)
	}
}
