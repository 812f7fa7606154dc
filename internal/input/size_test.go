package input

import "testing"

func TestSizesAreReadAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]Size{
		"0": 0, "4096": 4096, "0100": 100, "12 bytes": 12, "64 kB": 64000, "64KiB": 65536, "64k": 65536,
		"1MiB": MiB, " 1 mib ": MiB, "1.5Mi": 3 * MiB / 2, "1.1MB": 1100000, "64\u00a0MiB": 64 * MiB,
	} {
		var got, again Size
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
		if err := again.UnmarshalText([]byte(want.String())); err != nil || again != want {
			t.Errorf("%s reads back as %d, %v", want, again, err)
		}
	}
	for _, text := range []string{"", "MiB", "-1", "1.5", "1,5MiB", "1.2.3k", "1e6", "1 Mbit", "99999999999999999999GiB"} {
		if err := new(Size).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
