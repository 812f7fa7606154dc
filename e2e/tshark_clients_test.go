package e2e

import (
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// acceptClient opens the link that one of our clients dials.
func (d *dissection) acceptClient(name string, server *raw.Server) *raw.Link {
	d.t.Helper()
	link := acceptSender(server, raw.Success)
	d.message(name+": CER", link.Handshake, tsharkFields{"diameter.Host-IP-Address.IPv4": "127.0.0.1"})
	return link
}

func TestTsharkDecodesWhatSendAsks(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	d := &dissection{t: t}
	server := raw.Listen(t, raw.Node{Host: "server.example"})
	const (
		address        = "diameter.Framed-IP-Address.IPv4"
		globalAccessID = raw.VendorETSI<<32 | 357
	)
	for arguments, want := range map[string]tsharkFields{
		"udr --address 192.0.2.7 --address-realm public --port 5060 --items location,user": {
			address: "192.0.2.7", "Address-Realm": tsharkBytes("public") + "|public",
		},
		"udr --address 2001:db8:0:7::/64": {
			"diameter.framed_ipv6_prefix_length": "64", "diameter.framed_ipv6_prefix_ipv6": "2001:db8:0:7::",
		},
		"udr --cell 001-01-4660": {},
		"snr --user alice@isp.example --events logon,logoff --expiry 2040-01-02T03:04:05Z": {
			"User-Name": "alice@isp.example", "Subs-Req-Type": "0", "Expiry-Time": "(?:Jan +2, 2040|2040-01-02).*",
		},
		"bind --address 192.0.2.7 --logical-access-id line-a --ports 1024-2047": {
			"diameter.applicationId": "16777326", "Logical-Access-ID": tsharkBytes("line-a") + "|line-a",
		},
		"bind --interface a2 --address 192.0.2.7 --logical-access-id line-a --access-network wifi": {
			"diameter.applicationId": "16777231", "NAS-Port-Type": "19",
		},
		"unbind --address 192.0.2.7":     {address: "192.0.2.7", "IP-Connectivity-Status": "1"},
		"bind-query --address 192.0.2.7": {address: "192.0.2.7", "diameter.applicationId": "16777326"},
		"rir --msisdn 19175550100":       {"e164.msisdn": "19175550100"},
		"rir --imsi 001010000000001 --gmlc-number +442079460000": {
			"User-Name": "001010000000001", "GMLC-Number": "44:?02:?97:?64:?00:?00",
		},
	} {
		send := harness.Launch(t, strings.Fields("send --timeout 1m --to "+server.URL()+" "+arguments)...)
		link := d.acceptClient(arguments, server)
		request := link.NextRequest()
		link.Reply(request, raw.Success)
		d.message(arguments, request, want)
		if strings.Contains(arguments, "--cell") {
			// tshark does not know this group, and decodes the cell only outside it.
			unwrapped := link.Base(raw.UDR, request.Find(globalAccessID).Members()...)
			unwrapped.Wire = unwrapped.Encode()
			d.message(arguments+": cell", unwrapped, tsharkFields{"e212.ecgi.mcc": "1", "gtpv2.ecgi_eci": "4660"})
		}
		d.message(arguments+": DPR", link.NextRequest(), tsharkFields{"Disconnect-Cause": `\d`})
		if status := send.Wait(); status != 0 {
			t.Errorf("%s: exit status %d, want 0", arguments, status)
		}
	}
	d.check()
}

func TestTsharkDecodesWhatBenchSends(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	d := &dissection{t: t}
	server := raw.Listen(t, raw.Node{Host: "server.example"})
	startBench(t, server.Address, "--connections", "1", "--range", "192.0.2.0/24")
	query := d.acceptClient("bench", server).NextRequest()
	d.message("query", query, tsharkFields{"diameter.Framed-IP-Address.IPv4": `192\.0\.2\.\d+`})

	_, address := startEcho(t, "--range", "192.0.2.0/24")
	client := raw.Dial(t, address, raw.Node{Host: "af.ims.example"})
	d.message("the echo server's CEA", client.Handshake, tsharkFields{"Result-Code": "2001"})
	d.message("answer", client.Ask(query), tsharkFields{"Result-Code": "2001", "Session-Id": query.Text(raw.SessionID)})
	d.message("unknown user", client.Ask(query.Set(publicAddress("198.51.100.1"))), tsharkFields{"Experimental-Result-Code": "5001"})
	d.check()
}
