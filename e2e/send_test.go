package e2e

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

// sendTo starts `secant send` against a scripted server, and opens its link.
func sendTo(t *testing.T, server *raw.Server, arguments ...string) (*harness.Process, *raw.Link) {
	t.Helper()
	process := harness.Launch(t, append([]string{"send", "--to", server.URL()}, arguments...)...)
	return process, acceptSender(server, raw.Success)
}

func acceptSender(server *raw.Server, result raw.Result) *raw.Link {
	link := server.AcceptCER()
	link.SendCEA(result)
	return link
}

func sendServer(t *testing.T) *raw.Server {
	t.Helper()
	return raw.Listen(t, raw.Node{Host: "server.core.example"})
}

func TestSendBuildsEachRequest(t *testing.T) {
	t.Parallel()
	const at = " --address 192.0.2.10 --address-realm public"
	address := raw.Address("192.0.2.10", "public")
	for line, want := range map[string]struct {
		origin               string
		application, command uint32
		avps                 raw.AVPs
	}{
		"udr" + at: {"af.ims.example", raw.E2, raw.UDR, raw.AVPs{
			address, raw.Text(raw.AFApplicationIdentifier, "p-cscf"),
		}},
		"snr --user al --events logoff": {"af.ims.example", raw.E2, raw.SNR, raw.AVPs{
			raw.Text(raw.UserName, "al"), raw.Number(raw.EventType, 10),
		}},
		"bind --logical-access-id l1" + at: {"nacf.access.example", raw.Ne, raw.PNR, raw.AVPs{
			address, raw.Text(raw.LogicalAccessID, "l1"),
		}},
		"unbind --interface a2" + at: {"nacf.access.example", raw.E2, raw.PNR, raw.AVPs{
			raw.Number(raw.IPConnectivityStatus, 1), raw.Text(raw.DestinationHost, "server.core.example"),
		}},
		"bind-query" + at: {"clf.access.example", raw.Ne, raw.UDR, raw.AVPs{
			address, raw.Text(raw.DestinationRealm, "core.example"),
		}},
		"rir --msisdn +1555 --realm x.test": {"gmlc.lcs.example", raw.SLh, raw.RIR, raw.AVPs{
			raw.TBCD(raw.MSISDN, "1555"), raw.Text(raw.DestinationRealm, "x.test"),
		}},
		"rir --imsi 00101 --origin-host g.x": {"g.x", raw.SLh, raw.RIR, raw.AVPs{
			raw.Text(raw.UserName, "00101"), raw.Text(raw.OriginRealm, "x"),
		}},
	} {
		t.Run(line, func(t *testing.T) {
			process, link := sendTo(t, sendServer(t), strings.Fields(line)...)
			request := link.NextRequest()
			if request.Application != want.application || request.Command != want.command || request.Text(raw.OriginHost) != want.origin {
				t.Errorf("got %v", request)
			}
			for _, avp := range want.avps {
				if got := request.Text(avp.ID); got != string(avp.Data) {
					t.Errorf("AVP %v is %q, want %q", avp.ID, got, avp.Data)
				}
			}
			link.Reply(request, raw.Success)
			wantPrinted(t, process, 0, "Result-Code: 2001 SUCCESS")
		})
	}
}

func TestSendPrintsValuesThatPeopleCanRead(t *testing.T) {
	t.Parallel()
	dictionary := tempFile(t, "own.xml", `<diameter><application id="0">
		<avp name="Plan" code="7" vendor-id="32473"><data type="Enumerated"><item code="2" name="GOLD"/></data></avp>
		</application></diameter>`)
	process, link := sendTo(t, sendServer(t), "udr", "--user", "al", "--dictionary", dictionary)
	link.Reply(link.NextRequest(), raw.Success, raw.Address("2001:db8::/48", "vpn"), raw.TBCD(raw.MSISDN, "19555"),
		raw.Group(raw.LocationInformation, raw.Text(raw.CivicLocation, "FR\x03\x04Nice")),
		raw.Number(32473<<32|7, 2), raw.Bytes(9999, 0, 1), raw.Text(raw.UserName, "a\x1b[2J\nb"))
	wantPrinted(t, process, 0, "UDA User-Data-Answer", "    Framed-IPv6-Prefix: 2001:db8::/48\n", "MSISDN: 19555\n",
		"city", "Nice", "Plan: 2 GOLD\n", "AVP 9999: 0x0001\n", `User-Name: a\x1b[2J\nb`)
}

func TestSendPrintsAFailureAsJSON(t *testing.T) {
	t.Parallel()
	process, link := sendTo(t, sendServer(t), "udr", "--address", "192.0.2.1", "--json")
	link.Reply(link.NextRequest(), raw.Unknown)
	wantPrinted(t, process, 1, "--address-realm")
	var answer struct {
		Command string
		Result  struct {
			Code int
			Name string
		}
	}
	if err := json.Unmarshal([]byte(process.Stdout()), &answer); err != nil || answer.Command != "UDA" ||
		answer.Result.Code != 5001 || answer.Result.Name != "USER_UNKNOWN" {
		t.Errorf("got %+v, %v", answer, err)
	}
}

func TestSendTakesAnyMessageFromAFile(t *testing.T) {
	t.Parallel()
	message := raw.Node{Host: "pgw.core.example"}.Request(raw.Gx, raw.CCR, "core.example", raw.Bytes(9999, 1, 2, 3))
	bytes := message.Encode()
	for _, content := range []string{string(bytes), "\ufeff# a CCR\r\n" + hex.EncodeToString(bytes) + "\r\n"} {
		process, link := sendTo(t, sendServer(t), tempFile(t, "ccr", content))
		request := link.NextRequest()
		if string(request.Wire[16:]) != string(bytes[16:]) || link.Handshake.Text(raw.OriginHost) != "pgw.core.example" {
			t.Errorf("got %v after %v", request, link.Handshake)
		}
		link.Reply(request, raw.Success)
		wantPrinted(t, process, 0, "CCA")
	}
}

func TestSendStaysForNotifications(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{"--count=2", "--follow"} {
		if flag == "--follow" && runtime.GOOS == "windows" {
			continue // it has no interrupt to send
		}
		process, link := sendTo(t, sendServer(t), "snr", "--user", "al", "--json", flag)
		notify := func(event uint32) {
			notification := link.Request(raw.E2, raw.PNR, "ims.example", raw.Number(raw.EventType, event), raw.Text(raw.UserName, "al"))
			if answer := link.Ask(notification); answer.Result() != raw.Success {
				t.Errorf("got %v", answer)
			}
		}
		subscription := link.NextRequest()
		notify(0) // overtakes the SNA
		link.Reply(subscription, raw.Success)
		link.Ping()
		notify(10)
		process.WaitLog("USER-LOGOFF")
		if flag == "--follow" {
			process.Signal(os.Interrupt)
		}
		wantPrinted(t, process, 0)
		lines := strings.Split(strings.TrimSpace(process.Stdout()), "\n")
		if len(lines) != 3 || !strings.Contains(lines[0], `"SNA"`) || !strings.Contains(lines[1], "USER-LOGON") {
			t.Errorf("got %q", lines)
		}
	}
}

func TestSendFollowsARedirect(t *testing.T) {
	t.Parallel()
	const redirect = 3006
	query := []string{"rir", "--imsi", "001010000000001", "--follow-redirect"}
	t.Run("only on request", func(t *testing.T) {
		process, link := sendTo(t, sendServer(t), query[:3]...)
		link.Reply(link.NextRequest(), redirect, raw.Text(raw.RedirectHost, "aaa://hss.far.example"))
		wantPrinted(t, process, 1, "Redirect-Host: aaa://hss.far.example", "--follow-redirect")
	})
	t.Run("through the agent, to a URI with no port", func(t *testing.T) {
		process, link := sendTo(t, sendServer(t), query...)
		link.Reply(link.NextRequest(), redirect, raw.Text(raw.RedirectHost, "http://x"),
			raw.Text(raw.RedirectHost, "aaa://hss.far.example"))
		again := link.NextRequest()
		if again.Text(raw.DestinationHost) != "hss.far.example" || again.Text(raw.DestinationRealm) != "far.example" {
			t.Errorf("got %v", again)
		}
		link.Reply(again, raw.Success)
		wantPrinted(t, process, 0, `cannot follow "http://x"`)
	})
	t.Run("on a link of its own", func(t *testing.T) {
		hss := raw.Listen(t, raw.Node{Host: "hss.far.example"})
		process, link := sendTo(t, sendServer(t), query...)
		link.Reply(link.NextRequest(), redirect, raw.Text(raw.RedirectHost, "aaa://"+hss.Address+";transport=tcp"))
		link.Reply(link.NextRequest(), 3002)
		direct := acceptSender(hss, raw.Success)
		again := direct.NextRequest()
		if again.Text(raw.DestinationHost) != "hss.far.example" {
			t.Errorf("got %v", again)
		}
		direct.Reply(again, raw.Success)
		wantPrinted(t, process, 0, "Origin-Host: hss.far.example")
	})
	t.Run("not for ever", func(t *testing.T) {
		server := sendServer(t)
		process, link := sendTo(t, server, query...)
		for range 5 {
			link.Reply(link.NextRequest(), redirect, raw.Text(raw.RedirectHost, "aaa://"+server.Host))
		}
		wantPrinted(t, process, 1, "gave up after 4 redirects")
	})
}

func TestSendSaysWhatToDoAboutTheLink(t *testing.T) {
	t.Parallel()
	server := sendServer(t)
	process, _ := sendTo(t, server, "udr", "--user", "al", "--timeout", "1s")
	wantPrinted(t, process, 1, "--timeout is 1s")

	process, link := sendTo(t, server, "udr", "--user", "al")
	link.NextRequest()
	link.Close()
	wantPrinted(t, process, 1, "closed the link")

	agent := harness.Start(t, "", nil)
	wantPrinted(t, harness.Run(t, "send", "--to", agent.URL(), "udr", "--user", "al"), 1, "3010 UNKNOWN_PEER", "--origin-host")

	server.Refuse()
	wantPrinted(t, harness.Run(t, "send", "--to", server.URL(), "udr", "--user", "al"), 1, "check that the peer is running")
}

func TestSendRefusesBadInputBeforeItDials(t *testing.T) {
	harness.SkipUnderRace(t)
	t.Parallel()
	server := sendServer(t)
	for line, want := range map[string]string{
		"":                                "name a request",
		"urd":                             "neither a request nor a file",
		"udr":                             "udr needs --address",
		"udr 192.0.2.1":                   "unexpected argument",
		"udr --address 192.0.2":           "expected one IPv4 address",
		"udr --user al --imsi 1":          "cannot carry --imsi",
		"udr --user al --follow":          "only snr",
		"udr --user al --relay-agent r":   "--relay-agent needs",
		"udr --user al --items shoe-size": "location",
		"udr --user al --timeout 0":       "above zero",
		"bind --address 192.0.2.1":        "--logical-access-id",
		"rir --imsi 12x":                  "digits",
	} {
		wantPrinted(t, harness.Run(t, append([]string{"send", "--to", server.URL()}, strings.Fields(line)...)...), 2, want)
	}
	for content, want := range map[string]string{
		"":                                      "holds 0 bytes",
		"0100\nhello":                           "line 2",
		"010":                                   "3 hex digits",
		"01000018c0" + strings.Repeat("00", 15): "header says 24",
		"0100001440" + strings.Repeat("00", 15): "expected a request",
	} {
		wantPrinted(t, harness.Run(t, "send", "--to", server.URL(), tempFile(t, "bad.hex", content)), 1, "bad.hex", want)
	}
	if server.Dialled() {
		t.Error("it dialled")
	}
}
