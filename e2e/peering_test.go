package e2e

import (
	"net"
	"regexp"
	"runtime"
	"slices"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

const (
	causeRebooting = 0
	causeBusy      = 1
	causeUnwanted  = 2
)

func advertisedApplications(handshake *raw.Message) []uint32 {
	var applications []uint32
	for _, avp := range handshake.AVPs {
		switch avp.ID {
		case raw.AuthApplicationID:
			applications = append(applications, raw.AVPs{avp}.Number(avp.ID))
		case raw.VendorSpecificApplicationID:
			applications = append(applications, avp.Members().Number(raw.AuthApplicationID))
		}
	}
	slices.Sort(applications)
	return slices.Compact(applications)
}

func TestCapabilitiesNameTheAgentAndItsApplications(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", peers: "{identity: picky.example, advertise: [slh]}"}.start(t)
	for _, handshake := range []*raw.Message{r.client.Handshake, r.links["a"].Handshake} {
		wantTexts(t, handshake, raw.OriginHost, harness.Identity)
		wantTexts(t, handshake, raw.OriginRealm, harness.Realm)
		wantTexts(t, handshake, raw.HostIPAddress, "\x00\x01\x7f\x00\x00\x01")
		if !handshake.Has(raw.VendorID) || !handshake.Has(raw.ProductName) || handshake.Is(raw.FlagP) {
			t.Errorf("want Vendor-Id, Product-Name and no P flag in %v", handshake)
		}
		if got := advertisedApplications(handshake); !slices.Equal(got, []uint32{raw.E2, raw.SLh, raw.Ne, raw.Relay}) {
			t.Errorf("advertises %v, want e2, SLh, Ne and Relay", got)
		}
		for _, vendor := range []uint32{raw.Vendor3GPP, raw.VendorETSI, raw.VendorITU} {
			if !slices.Contains(handshake.Texts(raw.SupportedVendorID), string(raw.Number(0, vendor).Data)) {
				t.Errorf("Supported-Vendor-Id lacks %d in %v", vendor, handshake)
			}
		}
	}
	if got := advertisedApplications(r.dial("picky.example").Handshake); !slices.Equal(got, []uint32{raw.SLh}) {
		t.Errorf("advertises %v, want SLh alone", got)
	}
}

func TestHostIPAddressIsTheOneThatWasDialled(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux is sure to have 127.0.0.2")
	}
	agent := harness.Start(t, "listen: tcp://0.0.0.0:0\npeers: [{identity: af.example}]", nil)
	_, port, _ := net.SplitHostPort(agent.Address)
	link := raw.Dial(t, "127.0.0.2:"+port, raw.Node{Host: "af.example"})
	wantTexts(t, link.Handshake, raw.HostIPAddress, "\x00\x01\x7f\x00\x00\x02")
}

func TestAdmission(t *testing.T) {
	t.Parallel()
	r := layout{peers: `
		{identity: remote.ims.example, from: 192.0.2.0/24}
		{identity: local.example, from: [192.0.2.0/24, 127.0.0.0/8]}
		{identity: picky.example, advertise: [e2]}
	`}.start(t)
	for _, row := range []struct {
		node raw.Node
		want raw.Result
	}{
		{raw.Node{Host: "Deep.Down.IMS.example"}, raw.Success},
		{raw.Node{Host: "local.example"}, raw.Success},
		{raw.Node{Host: "gx.ims.example", Applications: []uint32{raw.Gx}}, raw.Success},
		{raw.Node{Host: "stranger.example"}, 3010},
		{raw.Node{Host: "ims.example"}, 3010},
		{raw.Node{Host: "af.notims.example"}, 3010},
		{raw.Node{Host: "remote.ims.example"}, 3010},
		{raw.Node{Host: "picky.example", Applications: []uint32{raw.Gx}}, 5010},
	} {
		link := raw.Connect(t, r.Address, row.node)
		wantAnswer(t, link.SendCER(), row.want, harness.Identity)
		if row.want == raw.Success {
			link.Ping()
		} else {
			link.AwaitClose()
			r.WaitLog(`[ ="]` + regexp.QuoteMeta(row.node.Host))
		}
	}
}

func TestNothingIsRoutedBeforeTheCapabilitiesExchange(t *testing.T) {
	t.Parallel()
	r := layout{up: "a"}.start(t)
	link := raw.Connect(t, r.Address, raw.Node{Host: "rude.ims.example"})
	link.Send(link.Request(raw.E2, raw.UDR, farmRealm))
	link.AwaitClose()
	r.wantQuiet()
}

func TestAServerThatAnswersUnderAnotherNameIsDropped(t *testing.T) {
	t.Parallel()
	r := layout{down: "a"}.start(t)
	link := r.servers["a"].AcceptCER()
	link.Send(raw.Node{Host: farmHost("other")}.Answer(link.Handshake, raw.Success, link.Capabilities()...))
	link.AwaitClose()
	r.wantRefused(3002, r.query())
}

func TestASecondLinkReplacesTheFirstOnlyAfterARestart(t *testing.T) {
	t.Parallel()
	r := layout{}.start(t)
	node := raw.Node{Host: "twin.ims.example"}
	first := raw.Connect(t, r.Address, node)
	wantResult(t, first.SendCER(raw.Number(raw.OriginStateID, 7)), raw.Success)

	twin := raw.Connect(t, r.Address, node)
	twin.Send(twin.Base(raw.CER, twin.Capabilities()...).Add(raw.Number(raw.OriginStateID, 7)))
	wantNoSuccess(t, twin.AwaitClose())
	first.AwaitWatchdogs(1)

	wantResult(t, raw.Connect(t, r.Address, node).SendCER(raw.Number(raw.OriginStateID, 8)), raw.Success)
	first.AwaitClose()
}

func wantNoSuccess(t *testing.T, messages []*raw.Message) {
	t.Helper()
	for _, message := range messages {
		if message.Result() == raw.Success {
			t.Errorf("a link that was then closed got %v", message)
		}
	}
}

func TestElectionDropsTheLinkThatTheGreaterNameDialled(t *testing.T) {
	t.Parallel()
	t.Run("the agent's name is greater", func(t *testing.T) {
		t.Parallel()
		r := layout{down: "a"}.start(t)
		dialledByAgent := r.servers["a"].AcceptCER()
		dialledByPeer := r.dial(farmHost("a"))
		dialledByAgent.AwaitClose()
		roundTrip(t, r.client, dialledByPeer, r.query())
	})
	t.Run("the peer's name is greater", func(t *testing.T) {
		t.Parallel()
		r := layout{down: "z"}.start(t)
		dialledByAgent := r.servers["z"].AcceptCER()
		dialledByPeer := raw.Connect(t, r.Address, dialledByAgent.Node)
		dialledByPeer.Send(dialledByPeer.Base(raw.CER, dialledByPeer.Capabilities()...))
		r.dial("later.ims.example") // lets that CER arrive first, though either order must work
		dialledByAgent.SendCEA(raw.Success)
		wantNoSuccess(t, dialledByPeer.AwaitClose())
		dialledByAgent.Ping()
		roundTrip(t, r.client, dialledByAgent, r.query())
	})
}

func TestTrafficResumesAfterAServerResetsAndRefuses(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	r := layout{up: "a", timers: "{answer: 120s, attempt: 60s, reconnect: 1s}"}.start(t)
	r.through("a", r.query())
	r.servers["a"].Refuse()
	r.links["a"].Reset()
	r.wantRefused(3002, r.query())
	r.WaitLog("(?i)refused")
	r.servers["a"].Reopen()
	r.links["a"] = r.servers["a"].Accept()
	r.links["a"].AwaitWatchdogs(3)
	r.through("a", r.query())
}

func TestDisconnectIsAnsweredAndOnlyARebootIsRedialledSoon(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	r := layout{up: "busy unwanted rebooting"}.start(t)
	leave := func(link *raw.Link, cause uint32) {
		wantAnswer(t, link.Ask(link.Base(raw.DPR, raw.Number(raw.DisconnectCause, cause))), raw.Success, harness.Identity)
		link.Close()
	}
	leave(r.links["busy"], causeBusy)
	leave(r.links["unwanted"], causeUnwanted)
	leave(r.links["rebooting"], causeRebooting)
	r.wantRefused(3002, r.query())
	// Two redials of one server span the time in which the others would have had their first.
	r.servers["rebooting"].AcceptCER().Close()
	r.servers["rebooting"].Accept()
	for _, label := range []string{"busy", "unwanted"} {
		if r.servers[label].Dialled() {
			t.Errorf("%s was dialled again at once", label)
		}
	}
}

func TestAnIdleLinkIsWatched(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	r := layout{up: "a", timers: "{watchdog: 1s}"}.start(t)
	r.links["a"].AwaitWatchdogs(2)
	r.client.AwaitWatchdogs(2)
	r.through("a", r.query())
}
