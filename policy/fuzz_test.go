package policy

import "testing"

func FuzzARateIsInRangeAndComesBack(f *testing.F) {
	for _, seed := range []string{"100/s", "5 / 10s", "0.5", "1e3/hour"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var rate, again frequency
		if rate.UnmarshalText(text) != nil {
			return
		}
		if err := again.UnmarshalText([]byte(rate.text)); err != nil || again != rate || rate.interval() < minInterval ||
			rate.interval() > maxInterval {
			t.Fatalf("%+v, one in %v, comes back as %+v, %v", rate, rate.interval(), again, err)
		}
	})
}
