package overload

import (
	"math"
	"time"

	"github.com/secant-dra/secant/wire"
)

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
