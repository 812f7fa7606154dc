// Package overload is Diameter Overload Indication Conveyance (RFC 7683) with its loss algorithm.
//
// It works on frames in place. Every `now` is a reading of one monotonic clock, from any start.
//
// It is a part of the program, and is not offered as a library: its names may change in any release.
package overload

import (
	"encoding/binary"

	"github.com/secant-dra/secant/wire"
)

const (
	featureVectorAVP  wire.AVPID = 622
	reportAVP         wire.AVPID = 623
	sequenceNumberAVP wire.AVPID = 624
	validityAVP       wire.AVPID = 625
	reportTypeAVP     wire.AVPID = 626
	reductionAVP      wire.AVPID = 627

	// lossAlgorithm is OLR_DEFAULT_ALGO in OC-Feature-Vector.
	lossAlgorithm = 1
)

// Capable reports whether a request announces DOIC, and so has a reacting node behind it.
func Capable(request wire.Frame) bool { return request.AVPs().Find(wire.OCSupportedFeatures) != nil }

// Announce appends OC-Supported-Features, with the loss algorithm, to a message that has none, and seals it.
func Announce(message wire.Frame) wire.Frame {
	message, start := wire.BeginGroup(padded(message), wire.OCSupportedFeatures, wire.Optional)
	message = appendUint64(message, featureVectorAVP, lossAlgorithm)
	wire.EndGroup(message, start)
	return message.Seal()
}

// Strip removes OC-Supported-Features and OC-OLR, in place, from a message that has passed Check.
func Strip(message wire.Frame) wire.Frame {
	kept, rest := wire.HeaderLength, wire.HeaderLength
	for rest < len(message) {
		avp := firstAVP(wire.Group(message[rest:]))
		if avp == nil {
			break
		}
		end := min(rest+(len(avp)+3)&^3, len(message))
		if id := avp.ID(); id != wire.OCSupportedFeatures && id != reportAVP {
			kept += copy(message[kept:], message[rest:end])
		}
		rest = end
	}
	kept += copy(message[kept:], message[rest:])
	return message[:kept].Seal()
}

func firstAVP(group wire.Group) wire.AVP {
	for avp := range group.All() {
		return avp
	}
	return nil
}

// padded completes a last AVP whose padding the sender left out.
func padded(message wire.Frame) wire.Frame {
	for len(message)%4 != 0 {
		message = append(message, 0)
	}
	return message
}

func appendUint64(message wire.Frame, id wire.AVPID, value uint64) wire.Frame {
	var data [8]byte
	binary.BigEndian.PutUint64(data[:], value)
	return wire.AppendAVP(message, id, wire.Optional, data[:])
}

func uint64Of(avp wire.AVP) (uint64, bool) {
	if data := avp.Data(); len(data) == 8 {
		return binary.BigEndian.Uint64(data), true
	}
	return 0, false
}

// selectsLoss reports whether an answer's reports are for the loss algorithm (section 7.2).
func selectsLoss(answer wire.Frame) bool {
	vector := answer.AVPs().Find(wire.OCSupportedFeatures).Group().Find(featureVectorAVP)
	features, _ := uint64Of(vector)
	return vector == nil || features&lossAlgorithm != 0
}
