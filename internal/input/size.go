package input

import (
	"fmt"
	"math"
	"math/big"
	"strings"
)

// Size is an amount of memory.
type Size int

// The binary units.
const (
	KiB Size = 1 << 10
	MiB Size = 1 << 20
	GiB Size = 1 << 30
)

var sizeUnits = map[string]Size{
	"": 1, "b": 1, "byte": 1, "bytes": 1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9,
	"kib": KiB, "mib": MiB, "gib": GiB,
	"ki": KiB, "mi": MiB, "gi": GiB,
	"k": KiB, "m": MiB, "g": GiB,
}

// UnmarshalText reads a number and an optional unit, such as 4096, "64 kB" or "1.5MiB".
func (s *Size) UnmarshalText(text []byte) error {
	trimmed := strings.TrimSpace(string(text))
	suffix := strings.TrimLeft(trimmed, "0123456789.")
	unit, known := sizeUnits[strings.ToLower(strings.TrimSpace(suffix))]
	amount, isNumber := new(big.Rat).SetString(strings.TrimSuffix(trimmed, suffix))
	if !known || !isNumber || unit == 1 && !amount.IsInt() {
		return fmt.Errorf("%q is not a size: expected a number of bytes, "+
			"or a number and a unit (KiB, MiB, GiB, kB, MB or GB), such as 64KiB", text)
	}
	whole := new(big.Int).Mul(amount.Num(), big.NewInt(int64(unit)))
	// The margin lets a caller multiply any size by a small number without overflow.
	const largest = Size(math.MaxInt >> 4)
	if whole.Quo(whole, amount.Denom()).Cmp(big.NewInt(int64(largest))) > 0 {
		return fmt.Errorf("%q is too large: expected a size that fits in memory, such as 64MiB", text)
	}
	*s = Size(whole.Int64())
	return nil
}

// String returns the exact size in the largest unit that divides it.
func (s Size) String() string {
	for _, name := range []string{"GiB", "GB", "MiB", "MB", "KiB", "kB"} {
		if unit := sizeUnits[strings.ToLower(name)]; s != 0 && s%unit == 0 {
			return fmt.Sprintf("%d %s", s/unit, name)
		}
	}
	return fmt.Sprintf("%d bytes", int(s))
}

// MarshalText returns the size as UnmarshalText reads it.
func (s Size) MarshalText() ([]byte, error) { return []byte(s.String()), nil }
