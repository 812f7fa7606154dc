// Package overload is Diameter Overload Indication Conveyance (RFC 7683) with its loss algorithm.
//
// It works on frames in place. Every `now` is a reading of one monotonic clock, from any start.
//
// It is a part of the program, and is not offered as a library: its names may change in any release.
package overload

import (
	"encoding/binary"
	"math"
	"time"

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
	// Bytes move only towards the front, so the AVPs that the loop has yet to read stay in place.
	for avp := range message.AVPs().All() {
		end := min(rest+(len(avp)+3)&^3, len(message))
		if id := avp.ID(); id != wire.OCSupportedFeatures && id != reportAVP {
			kept += copy(message[kept:], message[rest:end])
		}
		rest = end
	}
	kept += copy(message[kept:], message[rest:])
	return message[:kept].Seal()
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

// scope is an OC-Report-Type.
type scope uint32

const (
	hostScope  scope = 0
	realmScope scope = 1
)

// The bounds of OC-Validity-Duration (section 7.5).
const (
	defaultValidity = 30 * time.Second
	maxValidity     = 24 * time.Hour
)

// report is one OC-OLR.
type report struct {
	sequence uint64
	scope    scope
	percent  uint32
	validity time.Duration // zero ends the overload
}

// parseReport reads an OC-OLR (sections 7.3 to 7.7). It returns false for one that must be ignored.
func parseReport(avp wire.AVP) (report, bool) {
	members := avp.Group()
	sequence, numbered := uint64Of(members.Find(sequenceNumberAVP))
	kind, typed := members.Find(reportTypeAVP).Uint32()
	if !numbered || !typed || scope(kind) > realmScope {
		return report{}, false
	}
	parsed := report{sequence: sequence, scope: scope(kind), validity: defaultValidity}
	if seconds, ok := members.Find(validityAVP).Uint32(); ok && time.Duration(seconds)*time.Second <= maxValidity {
		parsed.validity = time.Duration(seconds) * time.Second
	}
	if parsed.validity == 0 {
		return parsed, true
	}
	percent, stated := members.Find(reductionAVP).Uint32()
	parsed.percent = percent
	return parsed, stated && percent <= 100
}

func (r report) appendTo(answer wire.Frame) wire.Frame {
	answer, start := wire.BeginGroup(answer, reportAVP, wire.Optional)
	answer = appendUint64(answer, sequenceNumberAVP, r.sequence)
	answer = wire.AppendUint32(answer, reportTypeAVP, wire.Optional, uint32(r.scope))
	answer = wire.AppendUint32(answer, reductionAVP, wire.Optional, r.percent)
	answer = wire.AppendUint32(answer, validityAVP, wire.Optional, uint32(r.validity/time.Second))
	wire.EndGroup(answer, start)
	return answer.Seal()
}

// follows reports whether the sequence number is greater than the last, or has rolled over (section 5.2.1.3).
func (r report) follows(last uint64) bool {
	const onePercent = math.MaxUint64 / 100
	return r.sequence > last || (last >= math.MaxUint64-onePercent && r.sequence <= onePercent)
}
