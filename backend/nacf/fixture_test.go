package nacf

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

const (
	ourNACF = "nacf1.access.example"
	ourCLF  = "clf1.access.example"
	realm   = "access.example"
	header  = "address,logical_access_id,ports,expires\n"
)

func load(t *testing.T, settings options, file string) (*plan, []input.Problem) {
	t.Helper()
	site := backend.Site{
		Origin: wire.Origin{Host: ourNACF, Realm: realm}, Folder: t.TempDir(), Dictionary: codec.Standard(),
		Problems: backend.NewProblems(),
	}
	settings.AddressRealm, settings.Bindings.Name = "public", "bindings.csv"
	if err := os.WriteFile(filepath.Join(site.Folder, settings.Bindings.Name), []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	return settings.Load(site).(*plan), input.Problems(site.Problems).All()
}

func mustLoad(t *testing.T, settings options, file string) *plan {
	t.Helper()
	loaded, problems := load(t, settings, file)
	if len(problems) > 0 {
		t.Fatal(problems)
	}
	return loaded
}

// fixture is a running NACF, and the CLF that it reports to.
type fixture struct {
	*server
	t   *testing.T
	log bytes.Buffer

	mutex    sync.Mutex
	answer   func(reported string) wire.Result
	reported []string
	last     wire.Frame
	frames   []wire.Frame
	clfState backend.StateID // zero for a CLF that shows none
}

func always(result wire.Result) func(string) wire.Result {
	return func(string) wire.Result { return result }
}

func reporting() options { return options{CLF: &destination{Host: ourCLF}} }

func start(t *testing.T, settings options, file string, answer func(string) wire.Result) *fixture {
	t.Helper()
	return open(t, mustLoad(t, settings, file), answer)
}

func open(t *testing.T, loaded *plan, answer func(string) wire.Result) *fixture {
	t.Helper()
	f := &fixture{t: t, answer: answer}
	opened, err := loaded.Open(t.Context(),
		backend.Host{Logger: slog.New(slog.NewTextHandler(&f.log, nil)), Send: f.receive})
	if err != nil {
		t.Fatal(err)
	}
	f.server = opened.(*server)
	t.Cleanup(func() {
		if err := opened.Close(); err != nil {
			t.Error(err)
		}
	})
	return f
}

func (f *fixture) receive(_ context.Context, frame wire.Frame) (wire.Frame, error) {
	var reported string
	var request wire.Request
	var refusal *wire.Error
	if ne.IsUnbind(frame) {
		var unbind ne.Unbind
		unbind, refusal = ne.ParseUnbind(codec.Standard(), frame)
		reported = fmt.Sprintln("unbind", unbind.Address.Prefix.Addr(), unbind.Ports)
	} else {
		var bind ne.Bind
		bind, refusal = ne.ParseBind(codec.Standard(), frame)
		reported = fmt.Sprintln("bind", bind.Address.Prefix.Addr(), bind.LogicalAccessID, bind.Ports)
	}
	if refusal != nil || request.Scan(frame) != nil {
		f.t.Errorf("a report is malformed: %v", refusal)
	}
	reported = strings.TrimSpace(reported)
	f.mutex.Lock()
	f.reported, f.last = append(f.reported, reported), frame
	f.frames = append(f.frames, frame)
	answer, state := f.answer, f.clfState
	f.mutex.Unlock()
	status := codec.Status{Result: answer(reported), Origin: wire.Origin{Host: ourCLF, Realm: realm}}
	acknowledgement := ne.BindAnswer{Status: status, SIPOutboundProxy: reported}.Encode(&request)
	if state != 0 && status.Result.IsSuccess() {
		acknowledgement = access.WithState(acknowledgement, state)
	}
	return acknowledgement, nil
}

func (f *fixture) answerWith(result wire.Result) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.answer = always(result)
}

// after lets time pass, and returns what the CLF has been reported since the last call.
func (f *fixture) after(duration time.Duration) []string {
	time.Sleep(duration)
	synctest.Wait()
	f.mutex.Lock()
	defer f.mutex.Unlock()
	reported := f.reported
	f.reported = nil
	return reported
}

func (f *fixture) wantReported(duration time.Duration, want ...string) {
	f.t.Helper()
	if reported := f.after(duration); !slices.Equal(reported, want) {
		f.t.Errorf("the CLF was reported %q, want %q", reported, want)
	}
}

func (f *fixture) reread(file string) {
	f.t.Helper()
	if err := f.binder.reconcile(f.t.Context(), fromFile, mustLoad(f.t, options{}, file).listed); err != nil {
		f.t.Fatal(err)
	}
}

// ask serves a request, and turns a refusal into its answer as the agent does.
func (f *fixture) ask(sender backend.Sender, frame wire.Frame) wire.Frame {
	f.t.Helper()
	request := &backend.Request{Sender: sender}
	if err := request.Scan(frame); err != nil {
		f.t.Fatal(err)
	}
	answer, err := f.Serve(f.t.Context(), request)
	if refusal := new(wire.Error); errors.As(err, &refusal) {
		return request.Refuse(nil, f.origin, refusal)
	} else if err != nil {
		f.t.Fatal(err)
	}
	return answer
}

func (f *fixture) query(sender backend.Sender, query ne.BindQuery) ne.BindQueryAnswer {
	f.t.Helper()
	query.Envelope = envelope()
	answer, err := ne.ParseBindQueryAnswer(f.ask(sender, query.Encode()))
	if err != nil {
		f.t.Fatal(err)
	}
	return answer
}

func localCLF() backend.Sender { return backend.Sender{Host: "clf7.access.example", Kind: "clf"} }

func envelope() codec.Envelope {
	return codec.NewSource(wire.Origin{Host: ourCLF, Realm: realm}).Envelope(realm, ourNACF)
}

func public(text string) e2.Address {
	if address, err := netip.ParseAddr(text); err == nil {
		return e2.Address{Prefix: netip.PrefixFrom(address, address.BitLen()), Realm: "public"}
	}
	return e2.Address{Prefix: netip.MustParsePrefix(text), Realm: "public"}
}

func in(duration time.Duration) string { return time.Now().Add(duration).UTC().Format(time.RFC3339) }
