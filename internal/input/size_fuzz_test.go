package input_test

import (
	"testing"

	"github.com/secant-dra/secant/internal/input"
)

func FuzzSizesComeBack(f *testing.F) {
	for _, seed := range []string{"4096", "64 kB", "1.5MiB", "010"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var amount, again input.Size
		if amount.UnmarshalText(text) != nil {
			return
		}
		if err := again.UnmarshalText([]byte(amount.String())); err != nil || again != amount || amount < 0 {
			t.Fatalf("%v comes back as %v, %v", amount, again, err)
		}
	})
}
