package clf

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// withoutRoom has every write to a file fail, in the whole process, while work runs.
func (f *fixture) withoutRoom(work func()) {
	var usual syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual); err != nil {
		f.Fatal(err)
	}
	limit := func(to syscall.Rlimit) {
		if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &to); err != nil {
			f.Fatal(err)
		}
	}
	limit(syscall.Rlimit{Max: usual.Max})
	defer limit(usual)
	work()
}

func TestQueriesStayRightOnAFullDisk(t *testing.T) {
	// In a process of its own, since `go test` has this one write a log, which the limit would break.
	const variable = "CLF_TEST_FULL_DISK"
	if os.Getenv(variable) == "" {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), variable+"=1")
		if output, err := child.CombinedOutput(); err != nil || !strings.Contains(string(output), "--- PASS") {
			t.Fatalf("%v\n%s", err, output)
		}
		return
	}
	onDisk := keptIn(t)
	settings := func(o *options) { onDisk(o); recovering(o) }
	run(t, settings, func(f *fixture) {
		f.bind(home, "a")
		nacf := &scriptedNACF{f: f, host: otherNACF, link: backend.Link{Name: "relay.example", State: 1}}
		nacf.bind("192.0.2.3", "a", ne.Times{})
		f.register(follow(home, e2.LocationChanged), wire.Success)
		apply, err := f.clf.(backend.Reloader).Prepare(f.planOf(edited("Smith & <Sons>", "Jones"), settings))
		if err != nil {
			f.Fatal(err)
		}
		f.withoutRoom(func() {
			if apply(f.Context()) == nil {
				f.Error("the reload hid its failure")
			}
			if got := f.query(about(home), wire.Success).Location.Civic; string(got) != "AU\x22\x05Jones" {
				f.Errorf("the location is %q", got)
			}
			f.replyWith(reporting(ne.Binding{LogicalAccessID: "b"}))
			f.wantLine(about("192.0.2.2"), "b")
			f.replyWith(reporting(ne.Binding{Ports: ne.Ports{First: 1, Last: 9}, LogicalAccessID: "b"}))
			f.query(about("192.0.2.2"), wire.UnableToComply)
			f.replyWith(answering(wire.UserUnknown))
			f.query(about("192.0.2.2"), wire.UserUnknown)
			// The restart cannot be stored, and still makes the session due.
			nacf.says(wire.UserUnknown)
			f.replyWith(nacf.answer)
			f.clf.(backend.LinkWatcher).LinkOpened(backend.Link{Name: "relay.example", State: 2})
			f.query(about("192.0.2.3"), wire.UserUnknown)
			f.taken()
		})
		f.replyWith(answering(wire.Success))
		f.ask(otherNACF, ne.Unbind{Envelope: from(otherNACF), Address: public("192.0.2.3")}.Encode(), wire.Success)
		time.Sleep(2 * sweepInterval)
		f.notified(moved)
	})
}
