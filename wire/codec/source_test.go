package codec_test

import (
	"regexp"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

func TestIDsDoNotRepeatAcrossRestarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		form := regexp.MustCompile(`^a\.example;\d+;\d+$`)
		sessions, requests := map[string]bool{}, map[wire.EndToEnd]bool{}
		for range 120 {
			source := codec.NewSource(wire.Origin{Host: "a.example", Realm: "example"})
			for range 50 {
				next := source.Envelope("example", "")
				if !form.MatchString(next.SessionID) || sessions[next.SessionID] || requests[next.EndToEnd] {
					t.Fatalf("ill-formed or repeated: %+v", next)
				}
				sessions[next.SessionID], requests[next.EndToEnd] = true, true
			}
			time.Sleep(2 * time.Second)
		}
	})
}
