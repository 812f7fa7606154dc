package e2e

import (
	"encoding/binary"
	"fmt"
	"regexp"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

// withTail returns the message's bytes with more appended, and the length to match.
func withTail(message *raw.Message, tail ...byte) []byte {
	data := append(message.Encode(), tail...)
	binary.BigEndian.PutUint32(data, 1<<24|uint32(len(data)))
	return data
}

func TestAMalformedRequestIsAnsweredAndTheLinkLives(t *testing.T) {
	t.Parallel()
	r := layout{up: "a"}.start(t)
	type edit = func(*raw.Message) []byte
	tail := func(data ...byte) edit { return func(m *raw.Message) []byte { return withTail(m, data...) } }
	without := func(id raw.ID) edit { return func(m *raw.Message) []byte { return m.Remove(id).Encode() } }
	twice := func(id raw.ID) edit {
		return func(m *raw.Message) []byte { return m.Add(raw.Text(id, "x.example")).Encode() }
	}
	for _, row := range []struct {
		name   string
		edit   edit
		want   raw.Result
		failed raw.ID
	}{
		{"an AVP of length 0", tail(0, 0, 0, 1, 0x40, 0, 0, 0), 5014, raw.UserName},
		{"an AVP of length 7", tail(0, 0, 0, 1, 0x40, 0, 0, 7), 5014, raw.UserName},
		{"an AVP past the end", tail(0, 0, 0, 1, 0x40, 0, 1, 0, 'a', 'b', 'c', 'd'), 5014, raw.UserName},
		{"a vendor's AVP of length 8", tail(0, 0, 2, 0xbd, 0xc0, 0, 0, 8, 0, 0, 0x28, 0xaf), 5014, raw.MSISDN},
		{"half an AVP header", tail(0, 0, 0, 1), 5014, raw.UserName},
		{"no Origin-Host", without(raw.OriginHost), 5005, raw.OriginHost},
		{"no Origin-Realm", without(raw.OriginRealm), 5005, raw.OriginRealm},
		{"no Destination-Realm", without(raw.DestinationRealm), 5005, raw.DestinationRealm},
		{"two Origin-Hosts", twice(raw.OriginHost), 5009, raw.OriginHost},
		{"two Destination-Realms", twice(raw.DestinationRealm), 5009, raw.DestinationRealm},
		{"the E flag", func(m *raw.Message) []byte { m.Flags |= raw.FlagE; return m.Encode() }, 3008, 0},
		{"version 2", func(m *raw.Message) []byte { return append([]byte{2}, m.Encode()[1:]...) }, 5011, 0},
	} {
		t.Log(row.name)
		request := r.query()
		r.client.Write(row.edit(request))
		answer := r.client.AnswerTo(request)
		wantAnswer(t, answer, row.want, harness.Identity)
		wantTexts(t, answer, raw.SessionID, request.Text(raw.SessionID))
		if row.failed != 0 && !answer.Find(raw.FailedAVP).Members().Has(row.failed) {
			t.Errorf("Failed-AVP does not hold AVP %v in %v", row.failed, answer)
		}
	}
	r.wantQuiet()
	r.through("a", r.query())
}

func TestBrokenFramingClosesThatLinkAlone(t *testing.T) {
	t.Parallel()
	r := layout{up: "a"}.start(t)
	withLength := func(length uint32) []byte {
		data := r.query().Encode()
		binary.BigEndian.PutUint32(data, 1<<24|length)
		return data
	}
	bystander := r.client.Send(r.query())
	pending := r.links["a"].NextRequest()
	for i, garbage := range [][]byte{
		withLength(0), withLength(16), withLength(22), withLength(0xfffffc), []byte("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"),
	} {
		node := raw.Node{Host: fmt.Sprintf("broken%d.ims.example", i)}
		for _, link := range []*raw.Link{raw.Connect(t, r.Address, node), raw.Dial(t, r.Address, node)} {
			link.Write(garbage)
			wantNoSuccess(t, link.AwaitClose())
		}
		r.WaitLog("(?i)closed.*" + regexp.QuoteMeta(node.Host))
	}
	r.links["a"].Reply(pending, raw.Success)
	wantResult(t, r.client.AnswerTo(bystander), raw.Success)
	r.wantQuiet()
}

func TestAServersBrokenFramingFailsItsRequestsOver(t *testing.T) {
	t.Parallel()
	r := startWithSpare(t, "")
	request := r.client.Send(r.query())
	r.links["main"].NextRequest()
	r.links["main"].Write(make([]byte, 64))
	r.wantFailover(request, true)
	r.links["main"].AwaitClose()
}

func TestAMalformedAnswerReachesTheClientAsAWellFormedError(t *testing.T) {
	t.Parallel()
	r := layout{up: "a"}.start(t)
	request := r.client.Send(r.query())
	server := r.links["a"]
	server.Write(withTail(server.Answer(server.NextRequest(), raw.Success), 0, 0, 0, 1, 0x40, 0, 0, 0))
	answer := r.client.AnswerTo(request)
	if answer.Result() < 3000 {
		t.Errorf("want an error, got %v", answer)
	}
	wantTexts(t, answer, raw.ErrorReportingHost, harness.Identity)
}

func TestAMalformedCERIsRefused(t *testing.T) {
	t.Parallel()
	r := layout{}.start(t)
	link := raw.Connect(t, r.Address, raw.Node{Host: "new.ims.example"})
	answer := link.Ask(link.Base(raw.CER, link.Capabilities()...).Remove(raw.OriginRealm))
	wantResult(t, answer, 5005)
	if !answer.Find(raw.FailedAVP).Members().Has(raw.OriginRealm) {
		t.Errorf("Failed-AVP does not hold Origin-Realm in %v", answer)
	}
	link.AwaitClose()
}
