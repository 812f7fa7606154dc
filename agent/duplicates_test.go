package agent

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
)

func retransmitted(frame wire.Frame) wire.Frame {
	frame.SetFlags(frame.Flags() | wire.FlagRetransmitted)
	frame.SetHopByHop(frame.HopByHop() + 1000)
	return frame
}

func TestRetransmissionsAreNotServedTwice(t *testing.T) {
	proxyInfo := wire.NewAVP(wire.ProxyInfo, wire.Mandatory, wire.AppendAVP([]byte{}, wire.OriginHost, wire.Mandatory, "edge"))
	for name, test := range map[string]struct {
		first  wire.Result
		pause  time.Duration
		second wire.Frame
		served int
	}{
		"with the T flag":            {wire.Success, 0, retransmitted(query(1, "alice")), 1},
		"without it":                 {wire.Success, 3 * time.Minute, query(1, "alice"), 1},
		"by another path":            {wire.Success, 0, wire.AppendCopy(query(1, "alice"), proxyInfo).Seal(), 1},
		"after a lasting refusal":    {wire.UserUnknown, 0, retransmitted(query(1, "alice")), 1},
		"after a failure":            {wire.UnableToComply, 0, retransmitted(query(1, "alice")), 2},
		"another id":                 {wire.Success, 0, retransmitted(query(2, "alice")), 2},
		"an id that is used again":   {wire.Success, 0, query(1, "bob"), 2},
		"once the id may be another": {wire.Success, 5 * time.Minute, query(1, "alice"), 2},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				served := 0
				serve := func(_ context.Context, request *backend.Request) (wire.Frame, error) {
					served++
					return answerTo(request.Frame, wire.Origin{Host: "own.net.example", Realm: "net.example"}, test.first), nil
				}
				client := hostScript(t, &scripted{ordered: true, serve: serve})
				client.say(query(1, "alice"))
				pass(test.pause)
				only(t, client.takeAnswers())
				client.say(test.second)
				synctest.Wait()
				answer := only(t, client.takeAnswers())
				if served != test.served || answer.Result() != test.first || answer.HopByHop() != test.second.HopByHop() {
					t.Errorf("served %d times, want %d; answer %x", served, test.served, answer)
				}
				if got, want := answer.AVPs().Find(wire.ProxyInfo), test.second.AVPs().Find(wire.ProxyInfo); string(got) != string(want) {
					t.Errorf("Proxy-Info %x, want %x", got, want)
				}
			})
		})
	}
}
