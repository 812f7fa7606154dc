package e2e

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

// wantRelayed checks that only the Hop-by-Hop id, the length and an appended Route-Record differ.
func wantRelayed(t *testing.T, sent, got *raw.Message, from string) {
	t.Helper()
	want := *sent
	want.HopByHop = got.HopByHop
	want.AVPs = append(slices.Clone(sent.AVPs), visited(from))
	if !bytes.Equal(got.Wire, want.Encode()) {
		t.Errorf("relayed as %v\nwant %v", got, &want)
	}
}

func TestRelayChangesOnlyHopByHopAndRouteRecord(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", applications: map[string][]uint32{"a": {raw.Relay}}, config: "routes: [{name: all, to: $a}]"}.start(t)
	retransmitted := r.query()
	retransmitted.Flags |= raw.FlagT
	for _, request := range []*raw.Message{
		r.query(raw.Address("192.0.2.1", "public")),
		r.query(visited("first.example"), raw.Text(raw.ID(9999), "after the Route-Record")),
		r.client.Request(7654321, 654321, farmRealm, raw.Text(raw.ID(99999<<32|77), "unknown and mandatory")),
		r.query(raw.Bytes(raw.ID(9999))),
		r.query(raw.Bytes(raw.ID(9999), bytes.Repeat([]byte{7}, 60000)...)),
		retransmitted,
	} {
		r.client.Send(request)
		forwarded := r.links["a"].NextRequest()
		wantRelayed(t, request, forwarded, r.client.Host)

		answer := r.links["a"].Reply(forwarded, raw.Success, raw.Text(raw.ID(99999<<32|78), "unknown"))
		answer.HopByHop = request.HopByHop
		if got := r.client.AnswerTo(request); !bytes.Equal(got.Wire, answer.Encode()) {
			t.Errorf("answer relayed as %v\nwant %v", got, answer)
		}
	}
}

func TestPaddingIsZeroAfterALongMessageOfOnes(t *testing.T) {
	t.Parallel()
	r := layout{up: "s ss sss ssss", config: `
routes:
  - {name: one, match: {origin_host: c.ims.example}, to: $s, action: proxy}
  - {name: two, match: {origin_host: cc.ims.example}, to: $ss, action: proxy}
  - {name: three, match: {origin_host: ccc.ims.example}, to: $sss, action: proxy}
  - {name: four, match: {origin_host: cccc.ims.example}, to: $ssss, action: proxy}
`}.start(t)
	for length := 1; length <= 4; length++ {
		client, server := r.dial(strings.Repeat("c", length)+".ims.example"), r.links[strings.Repeat("s", length)]
		roundTrip(t, client, server,
			client.Request(raw.E2, raw.UDR, farmRealm, raw.Bytes(raw.ID(9999), bytes.Repeat([]byte{0xff}, 8000)...)))
		forwarded := roundTrip(t, client, server, client.Request(raw.E2, raw.UDR, farmRealm))
		wantTexts(t, forwarded, raw.RouteRecord, client.Host)
		wantTexts(t, forwarded, raw.DestinationHost, server.Host)
		refusal := client.Ask(client.Request(raw.E2, raw.UDR, farmRealm, visited(harness.Identity)))
		for _, message := range []*raw.Message{forwarded, refusal, client.Handshake, server.Handshake} {
			if !bytes.Equal(message.Wire, message.Encode()) {
				t.Errorf("padding is not zero in % x", message.Wire)
			}
		}
	}
}

func TestClientsWithTheSameHopByHopIDGetTheirOwnAnswers(t *testing.T) {
	t.Parallel()
	r := layout{up: "a"}.start(t)
	other, server := r.dial("other.ims.example"), r.links["a"]
	mine, theirs := r.query(), other.Request(raw.E2, raw.UDR, farmRealm)
	theirs.HopByHop = mine.HopByHop
	r.client.Send(mine)
	first := server.NextRequest()
	other.Send(theirs)
	second := server.NextRequest()
	if first.HopByHop == second.HopByHop {
		t.Fatalf("both requests have Hop-by-Hop id %#x", first.HopByHop)
	}
	server.Reply(second, raw.Unknown)
	server.Reply(first, raw.Success)
	wantResult(t, r.client.AnswerTo(mine), raw.Success)
	wantResult(t, other.AnswerTo(theirs), raw.Unknown)
}

func TestMessagesMayBeSplitAndJoinedAnywhere(t *testing.T) {
	t.Parallel()
	r := layout{up: "a"}.start(t).serve()
	for _, piece := range []int{1, 19, 333, 1 << 20} {
		var requests []*raw.Message
		var stream []byte
		for range 20 {
			requests = append(requests, r.query())
			stream = append(stream, requests[len(requests)-1].Encode()...)
		}
		for chunk := range slices.Chunk(stream, piece) {
			r.client.Write(chunk)
		}
		for _, request := range requests {
			wantAnswer(t, r.client.AnswerTo(request), raw.Success, farmHost("a"))
		}
	}
}

func TestAServersRequestReachesTheClient(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: "routes: [{name: all, to: $a, action: proxy}]"}.start(t)
	r.dial("other.ims.example")
	server := r.links["a"]
	notification := server.Request(raw.E2, raw.PNR, "ims.example", toHost(r.client.Host))
	wantRelayed(t, notification, roundTrip(t, server, r.client, notification), server.Host)
}

func TestOwnAnswersKeepSessionAndProxyInfo(t *testing.T) {
	t.Parallel()
	r := layout{config: "routes: [{name: deny, match: {command: SNR}, action: reject, result: 5003}]"}.start(t)
	first := viaProxy("z.example", "1")
	second := viaProxy("a.example", "22")
	for command, result := range map[uint32]raw.Result{raw.UDR: 3003, raw.SNR: 5003} {
		request := r.client.Request(raw.E2, command, "nowhere.test", first, byUser("between"), second)
		request.Flags |= raw.FlagT
		answer := r.wantRefused(result, request)
		wantTexts(t, answer, raw.ProxyInfo, string(first.Data), string(second.Data))
		wantTexts(t, answer, raw.SessionID, request.Text(raw.SessionID))
		wantTexts(t, answer, raw.OriginRealm, harness.Realm)
		wantTexts(t, answer, raw.DestinationRealm)
		if answer.AVPs[0].ID != raw.SessionID || answer.Flags&^raw.FlagE != raw.FlagP {
			t.Errorf("want Session-Id first, P set and T clear in %v", answer)
		}
	}
}

func TestARequestWithoutThePFlagIsNeverForwarded(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: "routes: [{name: all, to: $a}]"}.start(t)
	for _, request := range []*raw.Message{r.query(), r.query(toHost(farmHost("a")))} {
		request.Flags &^= raw.FlagP
		if answer := r.wantRefused(3002, request); answer.Is(raw.FlagP) {
			t.Errorf("the answer has the P flag: %v", answer)
		}
	}
	r.wantQuiet()
}

func TestALoopIsDetected(t *testing.T) {
	t.Parallel()
	r := layout{up: "a"}.start(t)
	r.wantRefused(3005, r.query(visited(harness.Identity)))
	r.wantRefused(3005,
		r.query(toHost(farmHost("a"))).Add(visited("first.example"), visited("DRA.Example"), visited("last.example")))
	r.wantQuiet()
	r.through("a", r.query(visited("not-"+harness.Identity)))
}
