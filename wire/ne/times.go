package ne

import (
	"cmp"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

const (
	eventTimestamp wire.AVPID = 55
	expiryTime                = wire.Of3GPP + 709
	oldExpiryTime             = wire.OfETSI + 709 // as e2 v2.5.0 has it
)

// Times say how old a binding is. No specification carries them, so they travel with M clear, in whole seconds.
type Times struct {
	Granted time.Time // Event-Timestamp: when it was last granted or renewed
	Expires time.Time // Expiry-Time; zero for an endless one
}

func readTimes(avps codec.Reader) (Times, *wire.Error) {
	expiry := expiryTime
	if !avps.Has(expiry) {
		expiry = oldExpiryTime
	}
	granted, grantedErr := readTime(avps, eventTimestamp)
	expires, expiresErr := readTime(avps, expiry)
	return Times{granted, expires}, cmp.Or(grantedErr, expiresErr)
}

// readTime checks the length itself, since a2's grammar would skip a malformed expiry, and leave the binding endless.
func readTime(avps codec.Reader, id wire.AVPID) (time.Time, *wire.Error) {
	if avp := avps.AVP(id); avp != nil && len(avp.Data()) != 4 {
		return time.Time{}, wire.Errorf(wire.InvalidAVPLength, "a time cannot be %d bytes long", len(avp.Data())).Blame(avp)
	}
	return avps.Time(id), nil
}

func (t Times) addTo(b *codec.Builder) *codec.Builder {
	return b.IgnorableTime(eventTimestamp, t.Granted).IgnorableTime(expiryTime, t.Expires)
}
