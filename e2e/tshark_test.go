package e2e

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// tsharkBytes matches text that tshark shows as bytes.
func tsharkBytes(text string) string {
	return strings.ReplaceAll(fmt.Sprintf("% x", text), " ", ":?")
}

func TestTsharkDecodesTheBaseProtocol(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	d := &dissection{t: t}
	listener := raw.Listen(t, raw.Node{Host: "clf.access.example"})
	agent := harness.Start(t, fmt.Sprintf(`
peers:
  - {identity: clf.access.example, connect: "%s"}
  - {identity: "*.ims.example"}
  - {identity: picky.example, advertise: e2}
`, listener.URL()), nil)
	capabilities := func(result string) tsharkFields {
		return tsharkFields{
			"Result-Code": result, "Origin-Host": harness.Identity, "Origin-Realm": harness.Realm,
			"diameter.Host-IP-Address.IPv4": "127.0.0.1", "Product-Name": "(?i)secant",
			"Auth-Application-Id": ".*16777231.*", "Supported-Vendor-Id": ".*13019.*",
		}
	}
	server := listener.Accept()
	d.message("CER", server.Handshake, capabilities(""))
	client := dialAs(t, agent, "af.ims.example")
	d.message("CEA", client.Handshake, capabilities("2001"))
	d.message("CEA to a stranger", raw.Connect(t, agent.Address, raw.Node{Host: "who.else.example"}).SendCER(),
		tsharkFields{"Result-Code": "3010", "diameter.flags": "0x20"})
	picky := raw.Connect(t, agent.Address, raw.Node{Host: "picky.example", Applications: []uint32{raw.Gx}})
	d.message("CEA with no common application", picky.SendCER(), tsharkFields{"Result-Code": "5010"})
	terse := raw.Connect(t, agent.Address, raw.Node{Host: "terse.ims.example"})
	d.message("CEA to an incomplete CER", terse.Ask(terse.Base(raw.CER, terse.Capabilities()...).Remove(raw.HostIPAddress)),
		tsharkFields{"Result-Code": "5005", "Failed-AVP": ".+"})
	d.message("DWA", client.Ask(client.Base(raw.DWR)), tsharkFields{"Result-Code": "2001", "Origin-Host": harness.Identity})
	d.message("DPA", client.Ask(client.Base(raw.DPR, raw.Number(raw.DisconnectCause, 0))), tsharkFields{"Result-Code": "2001"})
	agent.Terminate()
	d.message("DPR", server.NextRequest(), tsharkFields{"diameter.flags": "0x80", "Disconnect-Cause": "0"})
	d.message("DWR", firstWatchdog(t), tsharkFields{"diameter.flags": "0x80", "Origin-Host": harness.Identity})
	d.check()
}

// firstWatchdog reads a DWR from a bare socket, since a scripted link keeps them to itself.
func firstWatchdog(t *testing.T) *raw.Message {
	agent := harness.Start(t, "timers: {watchdog: 1s}\npeers: [{identity: af.ims.example}]", nil)
	conn, err := net.Dial("tcp", agent.Address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	node := raw.Node{Host: "af.ims.example"}
	_ = conn.SetDeadline(time.Now().Add(harness.Timeout)) // a failure shows in the next call
	_, err = conn.Write(node.Base(raw.CER, node.Capabilities()...).Encode())
	for err == nil {
		var message *raw.Message
		if message, err = raw.Read(conn); err == nil && message.Command == raw.DWR {
			return message
		}
	}
	t.Fatalf("no DWR came: %v", err)
	return nil
}

func TestTsharkDecodesWhatTheAgentSends(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	d := &dissection{t: t}
	config := interopRoutes + "peers:\n  - {identity: \"*.example\"}\n"
	for _, name := range []string{"clf1", "clf2", "nacf1", "nacf2", "nacf3"} {
		config += "  - {identity: " + name + ".access.example, realm: access.example}\n"
	}
	config += "  - {identity: hss1.core.example, realm: core.example}\n  - {identity: hss2.core.example, realm: core.example}\n"
	agent := harness.Start(t, config, interopFiles())
	c := dialInteropClients(t, agent.Address)

	d.message("no server", c.af.Ask(c.query()), tsharkFields{"Result-Code": "3002", "diameter.flags": "0x60"})
	clf := dialAs(t, agent, "clf2.access.example")
	query := c.af.Send(c.query())
	proxied := clf.NextRequest()
	d.message("proxied query", proxied, tsharkFields{
		"Destination-Host": clf.Host, "Route-Record": c.af.Host, "diameter.Framed-IP-Address.IPv4": interopAddress,
		"Session-Id": query.Text(raw.SessionID), "diameter.applicationId": "16777231",
	})
	clf.Reply(proxied, raw.Success)
	d.message("proxied answer", c.af.AnswerTo(query), tsharkFields{"Result-Code": "2001", "Origin-Host": clf.Host})

	nacf := dialAs(t, agent, "nacf2.access.example")
	c.clf.Send(c.bindQuery())
	fanned := nacf.NextRequest()
	nacf.Reply(fanned, raw.Success)
	d.message("fanned-out query", fanned, tsharkFields{"Destination-Host": nacf.Host, "diameter.applicationId": "16777326"})

	proxyInfo := viaProxy("proxy.lcs.example", "odd")
	d.message("redirect", c.gmlc.Ask(c.routingInfo().Add(proxyInfo)), tsharkFields{
		"Result-Code": "3006", "Redirect-Host": "aaa://hss2.core.example.*", "Redirect-Host-Usage": "6",
		"Redirect-Max-Cache-Time": "600", "Proxy-Host": "proxy.lcs.example",
	})
	d.message("unknown user", c.af.Ask(c.query().Set(raw.Address("198.51.100.1", "public"))),
		tsharkFields{"Experimental-Result-Code": "5001", "Result-Code": "", "Auth-Session-State": "1"})
	d.message("loop", c.af.Ask(c.query().Add(visited(harness.Identity))), tsharkFields{"Result-Code": "3005"})
	d.message("unknown realm", c.af.Ask(c.af.Request(raw.Gx, raw.CCR, "nowhere.test")), tsharkFields{"Result-Code": "3003"})
	d.message("missing AVP", c.af.Ask(c.query().Remove(raw.DestinationRealm)),
		tsharkFields{"Result-Code": "5005", "Failed-AVP": ".+"})
	d.message("repeated AVP", c.af.Ask(c.query().Add(toRealm("again.example"))),
		tsharkFields{"Result-Code": "5009", "Destination-Realm": "again.example"})

	flagged := c.query()
	flagged.Flags |= raw.FlagE
	d.message("bad flags", c.af.Ask(flagged), tsharkFields{"Result-Code": "3008"})
	future := c.query()
	c.af.Write(append([]byte{2}, future.Encode()[1:]...))
	d.message("bad version", c.af.AnswerTo(future), tsharkFields{"Result-Code": "5011", "diameter.version": "0x01"})
	lost := c.af.Send(c.query())
	clf.NextRequest()
	clf.Reset()
	d.message("lost server", c.af.AnswerTo(lost), tsharkFields{"Result-Code": "3002", "Error-Reporting-Host": harness.Identity})

	request := c.query().Add(raw.Number(raw.AuthSessionState, 1))
	impossible := request.Encode()
	impossible[len(impossible)-5] = 0
	c.af.Write(impossible)
	d.message("impossible length", c.af.AnswerTo(request), tsharkFields{"Result-Code": "5014", "Failed-AVP": ".+"})
	d.check()
}

func TestTsharkDecodesWhatBackendsSend(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	d := &dissection{t: t}
	agent := harness.Start(t, `peers: [{identity: "*.example"}]`+interopRoutes+interopBackends, interopFiles())
	c := dialInteropClients(t, agent.Address)
	line := tsharkBytes(interopLine)

	d.message("unbound address", c.af.Ask(c.query()), tsharkFields{"Experimental-Result-Code": "5001"})
	d.message("bind answer", c.nacf.Ask(c.bind()), tsharkFields{"Result-Code": "2001", "Origin-Host": "clf2.access.example"})
	answer := c.af.Ask(c.query())
	d.message("query answer", answer, tsharkFields{
		"Result-Code": "2001", "Logical-Access-ID": line + "|" + interopLine, "User-Name": "alice@isp.example",
		"Civic-Location": ".+", "Geospatial-Location": ".+",
	})
	const geospatialLocation = raw.VendorETSI<<32 | 356
	location := answer.Find(raw.LocationInformation).Members()
	d.dhcpOption("civic location", 99, append([]byte{2}, location.Find(raw.CivicLocation).Data...), tsharkFields{
		"dhcp.option.civic_location.country":  "AU",
		"dhcp.option.civic_location.ca_type":  "3,19,24,34",
		"dhcp.option.civic_location.ca_value": "Sydney,2,2000,Bennelong Point",
	})
	d.dhcpOption("geospatial location", 123, location.Find(geospatialLocation).Data, tsharkFields{
		"dhcp.option.rfc3825.latitude":  `-33\.(857|8570000\d*|8569999\d*)`,
		"dhcp.option.rfc3825.longitude": `151\.(2152|2152000\d*|2151999\d*)`,
	})
	d.message("refused query", c.af.Ask(c.query().Set(raw.Text(raw.AFApplicationIdentifier, "stranger"))),
		tsharkFields{"Experimental-Result-Code": "5101"})

	d.message("subscription answer", c.af.Ask(c.subscription()), tsharkFields{"Result-Code": "2001"})
	d.message("unbind answer", c.nacf.Ask(c.unbind()), tsharkFields{"Result-Code": "2001"})
	notification := c.af.NextRequest()
	c.af.Reply(notification, raw.Success)
	d.message("notification", notification, tsharkFields{
		"Destination-Host": c.af.Host, "diameter.Framed-IP-Address.IPv4": interopAddress, "diameter.flags": "0xc0",
	})
	d.message("bind query answer", c.clf.Ask(c.bindQuery()),
		tsharkFields{"Result-Code": "2001", "Logical-Access-ID": line + "|" + interopLine})
	d.message("routing information", c.gmlc.Ask(c.routingInfo().Add(toHost("hss2.core.example"))),
		tsharkFields{"Result-Code": "2001", "MME-Name": "mme2.core.example", "e164.msisdn": "15550100002"})
	d.check()
}

func TestTsharkDecodesRequestsBetweenBackends(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	d := &dissection{t: t}
	agent := harness.Start(t, `
peers: [{identity: "*.example"}]
backends:
  - kind: clf
    identity: clf1.access.example
    realm: access.example
    nacfs: nacf.dhcp.example
    recover: {realm: dhcp.example}
    afs: {id: p-cscf, from: "*.ims.example", items: all}
  - kind: nacf
    identity: nacf1.access.example
    realm: access.example
    address_realm: public
    bindings: bindings.csv
    clf: {host: clf.visited.example, realm: visited.example}
`, interopFiles())
	c := dialInteropClients(t, agent.Address)
	bind := c.clf.NextRequest()
	c.clf.Reply(bind, raw.Success)
	d.message("bind", bind, tsharkFields{
		"Origin-Host": "nacf1.access.example", "diameter.Framed-IP-Address.IPv4": interopAddress,
		"Logical-Access-ID": tsharkBytes(interopLine) + "|" + interopLine, "diameter.applicationId": "16777326",
	})

	nacf := dialAs(t, agent, "nacf.dhcp.example")
	c.af.Send(c.query().Add(toHost("clf1.access.example")))
	bindQuery := nacf.NextRequest()
	nacf.Reply(bindQuery, raw.UnknownNe)
	d.message("bind query", bindQuery, tsharkFields{
		"Origin-Host": "clf1.access.example", "diameter.Framed-IP-Address.IPv4": interopAddress, "Destination-Realm": "dhcp.example",
	})
	d.check()
}
