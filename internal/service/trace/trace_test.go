package trace

import (
	"bytes"
	"encoding/json"
	"net/url"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/diameter/request"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/ne"
)

var agent = wire.Origin{Host: "dra.example", Realm: "example"}

func frameOf(t *testing.T, name string, values map[string]string) wire.Frame {
	described, err := request.FromValues(name, values, "")
	if err != nil {
		t.Fatal(err)
	}
	return described.Encode(agent)
}

// offer does what the agent does with a request that clf.access.example does not know.
func offer(s *Subscription, frame wire.Frame) {
	var scanned wire.Request
	_ = scanned.Scan(frame)
	if !s.Wants(&scanned, "af.ims.example") {
		return
	}
	asked := observe.Message{Frame: frame}
	answer := observe.Message{Frame: scanned.Refuse(nil, agent, wire.Errorf(wire.UserUnknown, "who?\x1b[2J"))}
	s.Record(&observe.Transaction{Client: "af.ims.example", Request: asked, Answer: answer, Attempts: []*observe.Attempt{
		{Server: "clf.access.example", Link: "edge.example", Request: asked, Answer: answer},
	}})
}

func TestFilters(t *testing.T) {
	udr := frameOf(t, "udr", map[string]string{"address": "192.0.2.10", "user": "alice@isp.example"})
	rir := frameOf(t, "rir", map[string]string{"imsi": "001010000000001", "msisdn": "15550100001"})
	for query, want := range map[string]string{
		"": "UDR RIR", "peer=AF.ims.example": "UDR RIR", "peer=*.access.example": "UDR RIR",
		"peer=edge.example": "UDR RIR", "peer=x.example": "",
		"user=Alice@isp.example": "UDR", "user=alice": "UDR", "user=ali": "", "user=001010000000001": "RIR",
		"user=%2B1 555-010-0001": "RIR", "user=%2B1 (555) 010-0001": "RIR",
		"address=192.0.2.10": "UDR", "address=192.0.2.0/24": "UDR", "address=192.0.2.11": "", "address=192.0.2.10&user=bob": "",
		"result=5001": "UDR RIR", "result=user_unknown": "UDR RIR", "result=AVP_UNSUPPORTED": "",
		"result=5xxx": "UDR RIR", "result=error": "UDR RIR", "result=2001": "",
	} {
		values, _ := url.ParseQuery(query)
		filter, err := ParseFilter(values)
		if err != nil {
			t.Fatal(err)
		}
		s := Subscribe(agent.Host, filter)
		offer(s, udr)
		offer(s, rir)
		var got []string
		for !s.Idle() {
			event, _ := s.Next(t.Context(), codec.Standard())
			got = append(got, event.Request.Command)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q selects %v, want %q", query, got, want)
		}
	}
	for _, query := range []string{"address=192.0.2", "result=ok", "peer=a b", "imsi=1", "user=a&user=b"} {
		values, _ := url.ParseQuery(query)
		if _, err := ParseFilter(values); err == nil || !strings.HasPrefix(err.Error(), query[:4]) {
			t.Errorf("%q: the error is %v", query, err)
		}
	}
}

func TestASummaryNamesItsRouteOnce(t *testing.T) {
	frame := frameOf(t, "udr", map[string]string{"user": "alice"})
	var scanned wire.Request
	_ = scanned.Scan(frame)
	answer := scanned.Refuse(nil, agent, wire.Errorf(wire.UserUnknown, "route users: no row"))
	event := newEvent(agent.Host, codec.Standard(), &observe.Transaction{
		Route: "users", Request: observe.Message{Frame: frame}, Answer: observe.Message{Frame: answer},
	})
	if got := event.Summary(); !strings.HasSuffix(got, "ms, route users: no row") {
		t.Errorf("got %q", got)
	}
}

func TestASlowReaderLearnsHowManyItLost(t *testing.T) {
	frame := frameOf(t, "udr", map[string]string{"user": strings.Repeat("x", 100_000)})
	for _, filter := range []Filter{{}, {peer: "edge.example"}} {
		const offered = 100
		s := Subscribe(agent.Host, filter)
		for range offered {
			offer(s, frame)
		}
		var read, dropped int
		for ; !s.Idle(); read++ {
			event, _ := s.Next(t.Context(), codec.Standard())
			dropped += int(event.Dropped)
		}
		if read+dropped != offered || read == 0 || (read-1)*2*len(frame) > bufferBytes {
			t.Errorf("read %d and dropped %d of %d", read, dropped, offered)
		}
		offer(s, frame)
		if s.Idle() {
			t.Error("an emptied buffer takes nothing")
		}
	}
}

func TestAnEventSurvivesJSONAndHoldsNoKey(t *testing.T) {
	const key = "a secret of the user's"
	frame := frameOf(t, "udr", map[string]string{"user": "alice\nforged line"})
	frame = wire.AppendAVP(frame, ne.MobilityServiceParameters, wire.Optional,
		[]byte(wire.NewAVP(wire.UserName, wire.Optional, key))).Seal()
	s := Subscribe(agent.Host, Filter{})
	offer(s, frame)
	event, _ := s.Next(t.Context(), codec.Standard())
	line, _ := json.Marshal(event)
	var back Event
	if err := json.Unmarshal(line, &back); err != nil {
		t.Fatal(err)
	}
	text := back.Text(true)
	if text != event.Text(true) || !strings.Contains(text, "asked clf.access.example via edge.example: 5001 USER_UNKNOWN") ||
		strings.Contains(text, "\x1b") || strings.Contains(text, "\nforged") || strings.Contains(text, key) {
		t.Errorf("the text is\n%s", text)
	}
	if raw := back.Request.Raw; len(raw) != len(frame) || bytes.Contains(raw, []byte(key)) || !bytes.Contains(frame, []byte(key)) {
		t.Errorf("the key should be blanked in a copy: %q", raw)
	}
}

func TestAUserIsFollowedByAddressUntilAnotherHasIt(t *testing.T) {
	s := Subscribe(agent.Host, Filter{user: "alice"})
	for i, step := range []struct {
		address, answeredUser string
		isShown               bool
	}{
		{"192.0.2.1", "", false}, {"192.0.2.1", "alice@isp.example", true}, {"192.0.2.1", "", true},
		{"192.0.2.2", "", false}, {"192.0.2.1", "bob@isp.example", false}, {"192.0.2.1", "", false},
	} {
		frame := frameOf(t, "udr", map[string]string{"address": step.address})
		var scanned wire.Request
		_ = scanned.Scan(frame)
		answer := scanned.BeginAnswer(nil, agent, wire.Success)
		if step.answeredUser != "" {
			answer = wire.AppendAVP(answer, wire.UserName, wire.Optional, step.answeredUser)
		}
		if s.Wants(&scanned, "af.ims.example") {
			s.Record(&observe.Transaction{Request: observe.Message{Frame: frame}, Answer: observe.Message{Frame: answer.Seal()}})
		}
		if s.Idle() == step.isShown {
			t.Fatalf("step %d: want it shown: %t", i, step.isShown)
		}
		if step.isShown {
			if event, _ := s.Next(t.Context(), codec.Standard()); !strings.Contains(event.Summary(), " for 192.0.2.1 in ") {
				t.Errorf("the summary has no key: %s", event.Summary())
			}
		}
	}
}
