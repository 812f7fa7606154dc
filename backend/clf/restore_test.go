package clf

import (
	"testing"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/datatest"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

func TestARestoreDoesNotRepeatWhatItsAFsHaveHeard(t *testing.T) {
	run(t, withStanding, func(f *fixture) {
		f.replyWith(answering(wire.UnableToDeliver))
		f.bind(home, "a")
		f.notified(logon)
		backup := datatest.Backup(f.T, f.clf)
		f.afReturns()
		f.unbind(home, wire.Success)
		f.taken()
		datatest.Restore(f.T, f.clf, backup)
		f.set("notifications").Want(nil, "address")
		f.notified()
	})
}

func TestEachStartShowsANewStateSinceTheStoreMayBeAnOldCopy(t *testing.T) {
	folder := t.TempDir()
	inFolder := func(o *options) {
		if err := o.Store.UnmarshalText([]byte("file:" + folder)); err != nil {
			t.Fatal(err)
		}
	}
	var last backend.StateID
	for range 2 {
		run(t, inFolder, func(f *fixture) {
			nacf, _ := f.withNACFs()
			nacf.state = 7
			shown := access.StateOf(nacf.bind(home, "a", ne.Times{}))
			if shown <= last {
				f.Errorf("the state is %d after %d", shown, last)
			}
			last = shown
		})
	}
}

func TestARestoreShowsItsStateToANACFThatTheBackupLacks(t *testing.T) {
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.state = 7
		backup := datatest.Backup(f.T, f.clf)
		before := access.StateOf(nacf.bind(home, "a", lease(time.Hour)))
		datatest.Restore(f.T, f.clf, backup)
		if sent := f.taken(); len(sent) != 1 || access.StateOf(sent[0]) <= before {
			f.Fatalf("sent %d messages, want a bind query with a state after %d", len(sent), before)
		}
		nacf.asked()
		nacf.holds("a", lease(time.Hour))
		pass(time.Minute)
		nacf.wantAsked(1)
	})
}

func TestAnUnbindThatARestoreOvertakesMustBeSentAgain(t *testing.T) {
	run(t, nil, func(f *fixture) {
		old, owner := f.withNACFs()
		old.bind(home, "a", ne.Times{})
		backup := datatest.Backup(f.T, f.clf)
		owner.bind(home, "a", ne.Times{})
		owner.takes(time.Second)
		time.AfterFunc(time.Second/2, func() { datatest.Restore(f.T, f.clf, backup) })
		old.unbind(ne.Unbind{Address: public(home)}, wire.UserDataNotAvailable)
		old.unbind(ne.Unbind{Address: public(home)}, wire.Success)
		f.query(about(home), wire.UserUnknown)
	})
}

func TestABindOfTheSameSecondDoesNotUndoAnUnbindEvenAfterARestore(t *testing.T) {
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.state = 7
		backup := datatest.Backup(f.T, f.clf)
		delayed := nacf.bindOf(home, "a", lease(time.Hour))
		nacf.unbind(ne.Unbind{Address: public(home), LogicalAccessID: "a", Sent: time.Now()}, wire.UserUnknown)
		nacf.send(delayed.Encode(), wire.UserDataNotAvailable)
		datatest.Restore(f.T, f.clf, backup)
		nacf.send(delayed.Encode(), wire.UserDataNotAvailable)
		f.query(about(home), wire.UserUnknown)
	})
}

func TestARestoreStopsAskingANACFThatIsGoneForGood(t *testing.T) {
	run(t, func(o *options) { o.Sessions.Hold = 2 * time.Hour }, func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.state = 7
		backup := datatest.Backup(f.T, f.clf)
		nacf.bind(home, "a", lease(time.Hour))
		datatest.Restore(f.T, f.clf, backup)
		pass(2*time.Hour + probeInterval)
		nacf.asked()
		pass(time.Minute)
		nacf.wantAsked(0)
	})
}
