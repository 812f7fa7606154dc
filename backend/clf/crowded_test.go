package clf

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire/ne"
)

func TestTheSharesOfACrowdedAddressAreFoundByAnyOfTheirPorts(t *testing.T) {
	run(t, nil, func(f *fixture) {
		random := rand.New(rand.NewPCG(1, 1))
		var bound []ports
		for first := 1; first < 60_000; first += random.IntN(2) * random.IntN(100) {
			share := ports{uint16(first), uint16(first + random.IntN(2)*random.IntN(400))}
			f.bindShare(home, ne.Ports(share), "a")
			bound, first = append(bound, share), int(share.Last)+1
		}
		view := f.clf.(*state).records.LastCopy()
		for range 3000 {
			first := uint16(random.IntN(64_000))
			asked := ports{first, first + uint16(random.IntN(2)*random.IntN(1000))}
			var got []ports
			for _, each := range sessionsAt(view, addressOf(public(home)), asked) {
				got = append(got, each.Ports)
			}
			want := slices.DeleteFunc(slices.Clone(bound), func(share ports) bool { return !share.overlaps(asked) })
			if !slices.Equal(got, want) {
				f.Fatalf("ports %v: found %v, want %v", asked, got, want)
			}
		}
	})
}

func TestAChangeToACrowdedLineReachesEverySessionInSeveralWrites(t *testing.T) {
	const count = 2*sweep.MaxBatch + revisedAtOnce
	run(t, nil, func(f *fixture) {
		for i := range count {
			f.bind(numberedAddress(i).Prefix.String(), "a")
		}
		clf := f.clf.(*state)
		ofBob := func(from store.Reader) int { return len(slices.Collect(sessionsByUser.Scan(from, userKey(nil, bob)))) }
		var steps []int
		sessions.Watch(clf.records, func(*session) { steps = append(steps, ofBob(clf.records.LastCopy())) })
		change := dataset.Change{Put: []dataset.Record{{"logical_access_id": "a", "user_name": bob}}}
		if err := clf.datasets[0].(dataset.Editable).Apply(f.Context(), change); err != nil {
			f.Fatal(err)
		}
		if want := []int{revisedAtOnce, revisedAtOnce + sweep.MaxBatch, count}; !slices.Equal(slices.Compact(steps), want) {
			f.Errorf("the writes had revised %v sessions, want %v", slices.Compact(steps), want)
		}
	})
}
