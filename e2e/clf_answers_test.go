package e2e

import (
	"slices"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

const (
	clfUnderTest = "clf1.access.example"

	avpRequestedInformation raw.ID = raw.VendorETSI<<32 | 353
	avpGlobalAccessID       raw.ID = raw.VendorETSI<<32 | 357
	avpPortNumber           raw.ID = raw.VendorETSI<<32 | 362
)

func portNumbers(ports ...uint32) raw.AVPs {
	var avps raw.AVPs
	for _, port := range ports {
		avp := raw.Number(avpPortNumber, port)
		avp.Flags = 0
		avps = append(avps, avp)
	}
	return avps
}

// startCLF runs one CLF with no routes, and returns the links of an AF and a NACF.
func startCLF(t *testing.T) (af, nacf *raw.Link) {
	t.Helper()
	r := layout{peers: "{identity: nacf9.access.example}", files: harness.Files{
		"lines.csv": "logical_access_id,user_name,country,city,private\n" +
			"line-a,alice@isp.example,FR,Nice,\nline-b,bob@isp.example,DE,Bonn,location\n",
	}, config: `
backends:
  - kind: clf
    identity: clf1.access.example
    realm: access.example
    lines: lines.csv
    nacfs: nacf9.access.example
    afs:
      - {id: p-cscf, from: "*.ims.example", items: all, events: all}
      - {id: e-cscf, from: "*.ims.example", items: location, emergency: true}
`}.start(t)
	return r.client, r.dial("nacf9.access.example")
}

func TestTheCLFsRefusalsKeepTheirGrammar(t *testing.T) {
	t.Parallel()
	af, nacf := startCLF(t)
	bound, unbound := publicAddress("192.0.2.10"), publicAddress("192.0.2.99")
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.10", "line-a")), raw.Success)
	query := func(avps ...raw.AVP) *raw.Message { return afRequest(af.Node, raw.UDR, avps...) }
	subscribe := func(avps ...raw.AVP) *raw.Message {
		return afRequest(af.Node, raw.SNR, raw.Number(raw.SubsReqType, 0), raw.Number(raw.EventType, eventLogoff)).Set(avps...)
	}
	bind := func(avps ...raw.AVP) *raw.Message { return bindRequest(nacf.Node, "192.0.2.20", "line-a").Set(avps...) }
	unique := func(members ...raw.AVP) raw.AVP { return raw.Group(raw.GloballyUniqueAddress, members...) }
	realm, stranger := raw.Text(raw.AddressRealm, "public"), raw.Text(raw.AFApplicationIdentifier, "stranger")

	for _, each := range []struct {
		name    string
		from    *raw.Link
		request *raw.Message
		want    raw.Result
		blames  raw.ID
	}{
		{"query with no key", af, query(), 5005, raw.GloballyUniqueAddress},
		{"query by address with no AF", af, query(bound, toHost(clfUnderTest)).Remove(raw.AFApplicationIdentifier),
			5005, raw.AFApplicationIdentifier},
		{"query by user with no AF", af, query(byUser("al")).Remove(raw.AFApplicationIdentifier), 5005, raw.AFApplicationIdentifier},
		{"query by a stranger", af, query(bound, stranger), raw.NotAllowed, 0},
		{"the address goes before the user", af, query(unbound, byUser("alice@isp.example")), raw.Unknown, 0},
		{"another address realm", af, query(raw.Address("192.0.2.10", "vpn-a")), raw.Unknown, 0},
		{"an empty access id", af, query(raw.Group(avpGlobalAccessID)), raw.Unknown, 0},
		{"an unknown AVP with M", af, query(bound, raw.Number(99999, 1)), 5001, 99999},
		{"subscription with no key", af, subscribe(), 5005, raw.GloballyUniqueAddress},
		{"the AF is checked before the key", af, subscribe(stranger), raw.NotAllowed, 0},
		{"subscription with no event", af, subscribe(bound).Remove(raw.EventType), 5005, raw.EventType},
		{"subscription with no type", af, subscribe(bound).Remove(raw.SubsReqType), 5005, raw.SubsReqType},
		{"subscription of an unknown type", af, subscribe(bound, raw.Number(raw.SubsReqType, 7)), 5004, raw.SubsReqType},
		{"subscription to an unknown event", af, subscribe(bound, raw.Number(raw.EventType, 99)), 5004, raw.EventType},
		{"subscription with no session", af, subscribe(unbound), raw.Unknown, 0},
		{"bind by an AF", af, bindRequest(af.Node, "192.0.2.20", "line-a"), raw.NotAllowed, 0},
		{"bind with no line", nacf, bind().Remove(raw.LogicalAccessID), 5005, raw.LogicalAccessID},
		{"bind to an empty line", nacf, bind(raw.Text(raw.LogicalAccessID, "")), 5004, raw.LogicalAccessID},
		{"bind of three bytes", nacf, bind(unique(raw.Bytes(raw.FramedIPAddress, 192, 0, 2), realm)), 5004, raw.GloballyUniqueAddress},
		{"bind of a long prefix", nacf, bind(unique(raw.Bytes(raw.FramedIPv6Prefix, 0, 200, 0x20, 1), realm)),
			5004, raw.GloballyUniqueAddress},
		{"bind of a realm alone", nacf, bind(unique(realm)), 5004, raw.GloballyUniqueAddress},
		{"bind of an unknown status", nacf, bind(raw.Number(raw.IPConnectivityStatus, 7)), 5004, raw.IPConnectivityStatus},
		{"bind of reversed ports", nacf, bind().Add(portNumbers(2000, 1000)...), 5004, avpPortNumber},
		{"unbind of no session", nacf, unbindRequest(nacf.Node, "192.0.2.99"), raw.UnknownNe, 0},
	} {
		answer := each.from.Ask(each.request)
		if answer.Result() != each.want || answer.Is(raw.FlagE) || answer.Text(raw.OriginHost) != clfUnderTest {
			t.Errorf("%s: want %v from the CLF, got %v", each.name, each.want, answer)
		}
		if answer.AVPs[0].ID != raw.SessionID || !answer.Has(raw.VendorSpecificApplicationID) ||
			answer.Number(raw.AuthSessionState) != 1 || answer.Has(raw.ResultCode) == answer.Has(raw.ExperimentalResult) ||
			answer.Has(raw.LocationInformation) {
			t.Errorf("%s: the answer breaks its grammar: %v", each.name, answer)
		}
		blames := func(failed raw.AVP) bool { return failed.Members().Has(each.blames) }
		if each.blames != 0 && !slices.ContainsFunc(answer.All(raw.FailedAVP), blames) {
			t.Errorf("%s: no Failed-AVP holds %v: %v", each.name, each.blames, answer)
		}
	}
}

func TestTheCLFTellsOnlyWhatIsAskedAndAllowed(t *testing.T) {
	t.Parallel()
	af, nacf := startCLF(t)
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.10", "line-a").Add(portNumbers(1000, 1999)...)), raw.Success)
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.10", "line-b").Add(portNumbers(2000, 2999)...)), raw.Success)
	ask := func(id string, avps ...raw.AVP) *raw.Message {
		return af.Ask(afRequest(af.Node, raw.UDR, publicAddress("192.0.2.10"), raw.Text(raw.AFApplicationIdentifier, id)).Add(avps...))
	}
	want := func(answer *raw.Message, user, civic string) {
		t.Helper()
		wantResult(t, answer, raw.Success)
		if answer.Text(raw.UserName) != user || answer.Find(raw.LocationInformation).Members().Text(raw.CivicLocation) != civic {
			t.Errorf("want user %q at %q, got %v", user, civic, answer)
		}
	}
	alice, bob := raw.Number(avpPortNumber, 1999), raw.Number(avpPortNumber, 2000)
	item := func(number uint32) raw.AVP { return raw.Number(avpRequestedInformation, number) }

	wantResult(t, ask("p-cscf"), 5012)
	wantResult(t, ask("p-cscf", raw.Number(avpPortNumber, 3000)), raw.Unknown)
	want(ask("p-cscf", alice), "alice@isp.example", "FR\x03\x04Nice")
	want(ask("p-cscf", alice, item(1), item(8), item(99)), "", "FR\x03\x04Nice")
	want(ask("p-cscf", alice, item(0), raw.Number(raw.Vendor3GPP<<32|9999, 1)), "alice@isp.example", "")
	want(ask("p-cscf", bob), "bob@isp.example", "")
	want(ask("e-cscf", bob, item(0), item(1)), "", "DE\x03\x04Bonn")
}
