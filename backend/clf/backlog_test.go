package clf

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

func (f *fixture) unsent() observe.Backlog {
	all := f.clf.(observe.BacklogHolder).Backlogs()
	return all[slices.IndexFunc(all, func(b observe.Backlog) bool { return b.Name == "notifications" })]
}

// whileAway makes the changes while no recipient answers, and returns what they get afterwards.
func (f *fixture) whileAway(changes func()) []wire.Frame {
	f.taken()
	f.replyWith(answering(wire.UnableToDeliver))
	changes()
	f.taken()
	f.replyWith(answering(wire.Success))
	time.Sleep(time.Minute)
	return f.taken()
}

func TestAFullQueueLosesWhatMattersLeast(t *testing.T) {
	const other, third = "192.0.2.2", "192.0.2.3"
	line := func(at string, event e2.Event, on string) string { return fmt.Sprint(public(at), event, on) }
	for name, c := range map[string]struct {
		changes             func(*fixture)
		want                []string
		dropped, superseded uint64
	}{
		"nothing while there is room": {
			func(f *fixture) { f.bind(home, "a2"); f.bind(home, "a") },
			[]string{line(home, e2.LocationChanged, "a2"), line(home, e2.LocationChanged, "a")}, 0, 0,
		},
		"a superseded move of another session, before a logon": {
			func(f *fixture) { f.bind(home, "a2"); f.bind(home, "a"); f.bind(third, "unlisted") },
			[]string{line(home, e2.LocationChanged, "a"), line(third, e2.UserLogon, "")}, 0, 1,
		},
		"all that comes before a logoff": {
			func(f *fixture) { f.bind(home, "a2"); f.unbind(home, wire.Success); f.bind(home, "a") },
			[]string{line(home, e2.UserLogoff, ""), line(home, e2.UserLogon, "")}, 0, 1,
		},
		"logons, before a move or a logoff": {
			func(f *fixture) { f.bind(home, "a2"); f.unbind(other, wire.Success); f.bindMany(5) },
			[]string{line(home, e2.LocationChanged, "a2"), line(other, e2.UserLogoff, "")}, 5, 0,
		},
		"a move, before a logoff": {
			func(f *fixture) {
				f.unbind(other, wire.Success)
				f.bind(third, "unlisted")
				f.unbind(third, wire.Success)
				f.bind(home, "a2")
			},
			[]string{line(other, e2.UserLogoff, ""), line(third, e2.UserLogoff, "")}, 1, 1,
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(o *options) { withStanding(o); o.MaxNotifications = 2 }, func(f *fixture) {
				f.bind(home, "a")
				f.bind(other, "b")
				var got []string
				for _, frame := range f.whileAway(func() { c.changes(f) }) {
					pnr, _ := e2.ParsePNR(codec.Standard(), frame)
					got = append(got, fmt.Sprint(pnr.Address, pnr.Events[0], pnr.LogicalAccessID))
				}
				byAddress := func(a, b string) int { return slices.Compare([]byte(a[:len(home)+1]), []byte(b[:len(home)+1])) }
				slices.SortStableFunc(got, byAddress)
				counts := f.unsent()
				if !slices.Equal(got, c.want) || counts.Dropped != c.dropped || counts.Superseded != c.superseded {
					f.Errorf("got %q and %+v, want %q", got, counts, c.want)
				}
			})
		})
	}
}

func TestTheLimitHoldsWhenOneChangeMovesManySessions(t *testing.T) {
	const limit, count = 128, 250
	run(t, func(o *options) { withStanding(o); o.MaxNotifications = limit }, func(f *fixture) {
		for i := range count {
			f.bind(fmt.Sprintf("10.0.0.%d", i), "b")
			f.taken()
		}
		sent := f.whileAway(func() {
			f.reload(edited("Bergweg", "Talweg"), func(o *options) { withStanding(o); o.MaxNotifications = limit })
		})
		if dropped := int(f.unsent().Dropped); len(sent) > limit || len(sent) < limit-2 || len(sent)+dropped != count {
			f.Errorf("sent %d and dropped %d", len(sent), dropped)
		}
	})
}

func TestSharesOfAnAddressDoNotSupersedeEachOther(t *testing.T) {
	run(t, func(o *options) { withStanding(o); o.MaxNotifications = 1 }, func(f *fixture) {
		f.whileAway(func() {
			f.bindShare(home, ne.Ports{First: 1000, Last: 1999}, "unlisted")
			f.bindShare(home, ne.Ports{First: 2000, Last: 2999}, "unlisted")
		})
		if counts := f.unsent(); counts.Dropped != 1 || counts.Superseded != 0 {
			f.Errorf("got %+v", counts)
		}
	})
}

func TestReleasesAndMobilityParametersAreBoundedForEachRecipient(t *testing.T) {
	run(t, func(o *options) { o.Policy, o.MaxNotifications = &destination{Host: "racs.core.example"}, 3 }, func(f *fixture) {
		sent := f.whileAway(func() {
			for i := range 10 {
				at := fmt.Sprintf("10.0.0.%d", i)
				f.bind(at, "mobile")
				f.unbind(at, wire.Success)
			}
		})
		releases := slices.DeleteFunc(slices.Clone(sent), ne.IsMobility)
		if counts := f.unsent(); len(sent) != 6 || len(releases) != 3 || counts.Dropped != 14 {
			f.Errorf("sent %d with %d releases, and counted %+v", len(sent), len(releases), counts)
		}
	})
}

func TestNACFsWithNoSessionsAreForgottenOnceThereAreMany(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		s := f.clf.(*state)
		err := s.records.Write(f.Context(), func(tx *store.Tx) error {
			for i := range leastNACFs {
				gone := wire.Identity(fmt.Sprintf("gone%d.access.example", i))
				nodes.Put(tx, &node{Host: gone, State: 1})
				s.checks.resume(gone)
			}
			s.checks.resume(nacfHost)
			nodes.Put(tx, &node{Host: nacfHost, State: 1})
			return nil
		})
		time.Sleep(3 * sweepInterval)
		f.taken()
		if known := s.nodes.Load().byHost; err != nil || len(known) != 1 || known[nacfHost] == nil || len(s.checks.paces) != 1 {
			f.Errorf("%d NACFs and %d paces are left (%v)", len(known), len(s.checks.paces), err)
		}
	})
}
