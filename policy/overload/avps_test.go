package overload

import (
	"bytes"
	"encoding/hex"
	"testing"
	"time"

	"github.com/secant-dra/secant/wire"
)

func TestTheBytesOfAnAnnouncementAndAReport(t *testing.T) {
	const want = "0000026d00000018" + "0000026e000000100000000000000001" +
		"0000026f0000003c" + "00000270000000100000000000000007" +
		"000002720000000c00000001" + "000002730000000c00000019" + "000002710000000c0000003c"
	plain, answer := answerFrom(server), reporting(server, report{7, realmScope, 25, time.Minute})
	if got := hex.EncodeToString(answer[len(plain):]); got != want || answer.Length() != len(answer) {
		t.Errorf("got %s, want %s", got, want)
	}
	if Capable(plain) || !Capable(answer) {
		t.Error("only the announced message is capable")
	}
}

func TestAnnouncingAfterAnUnpaddedAVP(t *testing.T) {
	plain := answerFrom(wire.Origin{Host: "a", Realm: "b"})
	if message := Announce(plain[:len(plain)-3].Seal()); message.Check() != nil || !Capable(message) {
		t.Errorf("got % x", message)
	}
}

func TestStripKeepsAllElse(t *testing.T) {
	others := func(message wire.Frame) wire.Frame {
		return wire.AppendAVP(message, wire.Of3GPP+reportAVP, wire.Optional, "a vendor's").Seal()
	}
	overloaded := report{1, hostScope, 10, time.Minute}
	got := Strip(overloaded.appendTo(others(reporting(server, overloaded))))
	if want := others(answerFrom(server)); !bytes.Equal(got, want) {
		t.Errorf("got % x, want % x", got, want)
	}
}
