package bench

import (
	"fmt"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/wire"
)

// applications are those that a load and an echo server speak.
var applications = [...]wire.Application{wire.AppE2, wire.AppNe, wire.AppSLh}

func queryCommand(application wire.Application) wire.Command {
	if application == wire.AppSLh {
		return wire.RoutingInfo
	}
	return wire.UserData
}

// Mix holds the weights of e2, Ne and SLh in a load.
type Mix [len(applications)]uint16

// UnmarshalText reads a list such as "e2=8,ne,slh", in which a missing weight is 1.
func (m *Mix) UnmarshalText(text []byte) error {
	var mix Mix
	for item := range strings.SplitSeq(string(text), ",") {
		name, number, weighted := strings.Cut(item, "=")
		if !weighted {
			number = "1"
		}
		var application wire.Application
		nameErr := application.UnmarshalText([]byte(strings.TrimSpace(name)))
		weight, weightErr := strconv.ParseUint(strings.TrimSpace(number), 10, 16)
		index := slices.Index(applications[:], application)
		if nameErr != nil || weightErr != nil || index < 0 || mix[index] != 0 {
			return fmt.Errorf("%q does not belong in a mix: expected e2, ne and slh, each at most once, as in e2=8,ne=1,slh=1", item)
		}
		mix[index] = uint16(weight)
	}
	*m = mix
	return nil
}

// MarshalText writes what UnmarshalText reads.
func (m Mix) MarshalText() ([]byte, error) {
	var items []string
	for i, weight := range m {
		if weight > 0 {
			items = append(items, fmt.Sprintf("%s=%d", strings.ToLower(applications[i].String()), weight))
		}
	}
	return []byte(strings.Join(items, ",")), nil
}

// Has reports whether the application has a share.
func (m Mix) Has(application wire.Application) bool {
	index := slices.Index(applications[:], application)
	return index >= 0 && m[index] > 0
}

func (m Mix) applications() []wire.Application {
	return slices.DeleteFunc(slices.Clone(applications[:]), func(a wire.Application) bool { return !m.Has(a) })
}

// pick maps a random number to the index of an application, by weight.
func (m Mix) pick(random uint64) int {
	var total uint64
	for _, weight := range m {
		total += uint64(weight)
	}
	place, _ := bits.Mul64(random, total)
	index := 0
	for ; place >= uint64(m[index]); index++ {
		place -= uint64(m[index])
	}
	return index
}
