package clf

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

func TestEndingAllSessionsOfNACFsCountsThemAndLeavesTheRest(t *testing.T) {
	run(t, nil, func(f *fixture) {
		set := f.set("sessions")
		put := []dataset.Record{
			{"address": home, "address_realm": "public", "logical_access_id": "a", "nacf": "one.example"},
			{"address": "192.0.2.200", "logical_access_id": "b", "nacf": "kept.example"},
		}
		for i := range sweep.MaxBatch + 1 {
			at := fmt.Sprintf("2001:db8::%x", i+1)
			put = append(put, dataset.Record{"address": at, "logical_access_id": "x", "nacf": "many.example"})
		}
		set.Put(put...)
		f.register(follow(home, e2.UserLogoff), wire.Success)
		one, many := dataset.Record{"nacf": "ONE.example"}, dataset.Record{"nacf": "many.example"}
		set.Refuses(dataset.Change{Remove: []dataset.Record{one, {"nacf": "none.example"}}}, "remove:2: nacf: none.example has no")
		set.Refuses(dataset.Change{Remove: []dataset.Record{one, put[1]}}, "remove:2: another record")
		set.Refuses(dataset.Change{Remove: []dataset.Record{one}, Put: put[1:2]}, "put:1")
		set.Refuses(dataset.Change{Remove: []dataset.Record{{"nacf": "one.example", "address": ""}}}, "address")
		set.Refuses(dataset.Change{Remove: []dataset.Record{{"nacf": "many.example", "address": home, "address_realm": "public"}}},
			`the NACF "one.example"`)

		for _, dryRun := range []bool{true, false} {
			var ended int
			set.Change(dataset.Change{Remove: []dataset.Record{one, many, one}, DryRun: dryRun, Ended: func(n int) { ended = n }})
			if want := sweep.MaxBatch + 2; ended != want {
				f.Errorf("dry run %t: %d ended, want %d", dryRun, ended, want)
			}
		}
		f.notified(setOf(e2.UserLogoff))
		set.Want(nil, "nacf", "kept.example")
	})
}

func TestAnExpiredSessionIsMarkedAndNoImportBringsItBack(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.replyWith(answering(wire.UnableToDeliver))
		set := f.set("sessions")
		set.Put(dataset.Record{"address": home, "address_realm": "public", "logical_access_id": "a", "nacf": "one.example",
			"expires": "2000-01-01T00:00:05Z"},
			dataset.Record{"address": "192.0.2.200", "address_realm": "public", "logical_access_id": "b", "nacf": "one.example",
				"expires": "2000-01-02T00:00:00Z"})
		set.Want(nil, "state", "", "")
		time.Sleep(6 * time.Second)
		set.Want(nil, "state", "expired", "")
		exported := set.All(nil)
		set.Put(exported...)
		set.WantRecords(exported)

		f.bind(home, "a2")
		var skipped []int
		set.Change(dataset.Change{Put: exported, SkipExpired: true, Skipped: func(place int) { skipped = append(skipped, place) }})
		if !slices.Equal(skipped, []int{1}) {
			f.Errorf("left out %v, want the first", skipped)
		}
		f.wantLine(about(home), "a2")
	})
}
