package clf

import (
	"context"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

const (
	nacfHost wire.Identity = "nacf.access.example"
	afHost   wire.Identity = "pcscf.ims.example"

	alice = "alice@isp.example"
	bob   = "bob@isp.example"
	home  = "192.0.2.1"

	testLines = `logical_access_id,user_name,country,street,latitude,longitude,physical_access_id,relay_agent,cell_id,` +
		`private,policy_contact,access_network_type,terminal_type,emergency_uri,` +
		`gate_rules,qos_priority,sip_outbound_proxy,mobility_parameters
a,alice@isp.example,AU,Smith & <Sons>,-33.857,151.2152,port-1,olt-1,,,pdp-1,gpon,phone,sip:112@a,` +
		`permit in ip from any to any,1,sip.example,
a2,alice@isp.example,FR,Rue Deux,,,port-2,olt-1,,,pdp-2,xdsl,tv,,deny in ip from any to any,2,,
b,bob@isp.example,DE,Bergweg,,,port-1,olt-2,262-01-77,,,,,,,,,
secret,eve@isp.example,GB,Hidden Lane,,,,,,location user,,,,,,,,
mobile,max@isp.example,,,,,,,,,,,,,,,,000000010000000c6b657973
`
)

// fixture is a CLF with the rest of the network played by reply. It lives in a synctest bubble.
type fixture struct {
	*testing.T
	clf backend.Backend

	mutex sync.Mutex
	sent  []wire.Frame
	reply func(*wire.Request) wire.Frame
}

func load(t *testing.T, csv string, change func(*options)) (backend.Plan, input.Problems) {
	t.Helper()
	site := backend.Site{
		Origin: originOf("clf.access.example"), Folder: t.TempDir(), Dictionary: codec.Standard(), Problems: backend.NewProblems(),
	}
	if err := os.WriteFile(filepath.Join(site.Folder, "lines.csv"), []byte(csv), 0o600); err != nil {
		t.Fatal(err)
	}
	o := defaults()
	ims, items, events := []wire.Pattern{"*.ims.example"}, []itemSet{setOf(e2.Items()...)}, []eventSet{allEvents}
	o.Lines.Name, o.NACFs = "lines.csv", []wire.Pattern{"*.access.example"}
	o.Sessions.VerifyAfter = input.Off
	o.AFs = []afOptions{
		{ID: "p-cscf", From: ims, Items: items, Events: events},
		{ID: "e-cscf", From: ims, Items: items, Events: events, Emergency: true},
		{ID: "shop", From: ims, Items: []itemSet{setOf(e2.ItemTerminalType)}, Events: []eventSet{setOf(e2.LocationChanged)}},
	}
	if change != nil {
		change(o)
	}
	return o.Load(site), input.Problems(site.Problems)
}

func run(t *testing.T, change func(*options), test func(*fixture)) {
	t.Helper()
	planned, problems := load(t, testLines, change)
	if problems.Errors() > 0 {
		t.Fatal(problems.All())
	}
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{T: t, reply: answering(wire.Success)}
		var err error
		f.clf, err = planned.Open(t.Context(),
			backend.Host{Agent: originOf("dra.example"), Logger: slog.New(slog.DiscardHandler), Send: f.send})
		if err != nil {
			t.Fatal(err)
		}
		defer func() {
			if err := f.clf.Close(); err != nil {
				t.Error(err)
			}
		}()
		test(f)
	})
}

func (f *fixture) send(_ context.Context, frame wire.Frame) (wire.Frame, error) {
	var request wire.Request
	if err := request.Scan(frame); err != nil {
		f.Errorf("the CLF sent a malformed request: %v", err)
	}
	f.mutex.Lock()
	f.sent = append(f.sent, frame)
	reply := f.reply
	f.mutex.Unlock()
	return reply(&request), nil
}

func (f *fixture) replyWith(reply func(*wire.Request) wire.Frame) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.reply = reply
}

func answering(result wire.Result) func(*wire.Request) wire.Frame {
	return func(request *wire.Request) wire.Frame {
		return codec.Status{Result: result, Origin: originOf(afHost)}.Begin(request).Frame()
	}
}

// taken returns what the CLF has sent since the last call.
func (f *fixture) taken() []wire.Frame {
	synctest.Wait()
	f.mutex.Lock()
	defer f.mutex.Unlock()
	sent := f.sent
	f.sent = nil
	return sent
}

// notified checks that exactly these notifications were sent, and returns them.
func (f *fixture) notified(want ...eventSet) []e2.PNR {
	f.Helper()
	var all []e2.PNR
	var got []eventSet
	for _, frame := range f.taken() {
		if ne.IsBindQuery(frame) && frame.Command() == wire.UserData {
			continue
		}
		pnr, err := e2.ParsePNR(codec.Standard(), frame)
		if err != nil {
			f.Fatal(err)
		}
		all, got = append(all, pnr), append(got, setOf(pnr.Events...))
	}
	if !slices.Equal(got, want) {
		f.Fatalf("notified of %011b, want %011b", got, want)
	}
	return all
}

// ask serves a request as the agent would, and checks the result.
func (f *fixture) ask(believed wire.Identity, frame wire.Frame, want wire.Result) wire.Frame {
	f.Helper()
	return f.askBy(backend.Link{}, believed, frame, want)
}

func (f *fixture) askBy(link backend.Link, believed wire.Identity, frame wire.Frame, want wire.Result) wire.Frame {
	f.Helper()
	request := &backend.Request{Sender: backend.Sender{Host: believed}, Link: link}
	if err := request.Scan(frame); err != nil {
		f.Fatal(err)
	}
	answer, err := f.clf.Serve(f.Context(), request)
	if refusal, ok := err.(*wire.Error); ok { //nolint:errorlint // refusals are never wrapped
		answer = request.Refuse(nil, originOf("clf.access.example"), refusal)
	} else if err != nil {
		f.Fatal(err)
	}
	if !answer.Result().Is(want) {
		f.Errorf("answered %s (%v), want %s", answer.Result(), err, want)
	}
	return answer
}

func originOf(host wire.Identity) wire.Origin { return wire.Origin{Host: host, Realm: host.Parent()} }

func from(host wire.Identity) codec.Envelope {
	return codec.NewSource(originOf(host)).Envelope("access.example", "clf.access.example")
}

func public(text string) e2.Address {
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		single := netip.MustParseAddr(text)
		prefix = netip.PrefixFrom(single, single.BitLen())
	}
	return e2.Address{Prefix: prefix, Realm: "public"}
}

func (f *fixture) bind(at, line string) wire.Frame {
	f.Helper()
	return f.bindShare(at, ne.Ports{}, line)
}

func (f *fixture) bindShare(at string, share ne.Ports, line string) wire.Frame {
	f.Helper()
	binding := ne.Binding{Address: public(at), Ports: share, LogicalAccessID: line}
	return f.ask(nacfHost, ne.Bind{Envelope: from(nacfHost), Binding: binding}.Encode(), wire.Success)
}

func (f *fixture) unbind(at string, want wire.Result) {
	f.Helper()
	f.ask(nacfHost, ne.Unbind{Envelope: from(nacfHost), Address: public(at)}.Encode(), want)
}

func (f *fixture) query(udr e2.UDR, want wire.Result) e2.Data {
	f.Helper()
	if udr.Envelope = from(afHost); udr.AF == "" {
		udr.AF = "p-cscf"
	}
	uda, err := e2.ParseUDA(f.ask(afHost, udr.Encode(), want))
	if err != nil {
		f.Error(err)
	}
	return uda.Data
}

func (f *fixture) wantLine(udr e2.UDR, want string) {
	f.Helper()
	if got := f.query(udr, wire.Success).LogicalAccessID; got != want {
		f.Errorf("found line %q, want %q", got, want)
	}
}

func (f *fixture) register(snr e2.SNR, want wire.Result) e2.SNA {
	f.Helper()
	if snr.Envelope = from(afHost); snr.AF == "" {
		snr.AF = "p-cscf"
	}
	sna, err := e2.ParseSNA(f.ask(afHost, snr.Encode(), want))
	if err != nil {
		f.Error(err)
	}
	return sna
}

func about(at string) e2.UDR { return e2.UDR{Address: public(at)} }

func follow(at string, events ...e2.Event) e2.SNR { return e2.SNR{Address: public(at), Events: events} }
