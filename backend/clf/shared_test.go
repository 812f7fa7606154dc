package clf

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

func TestMain(m *testing.M) {
	defer etcdtest.StopShared()
	m.Run()
}

// startNode runs one of the nodes of a store in etcd, in real time.
func startNode(t *testing.T, name wire.Identity, setting, csv string) *fixture {
	t.Helper()
	f := &fixture{T: t, reply: answering(wire.UserUnknown)}
	planned := f.planOf(csv, func(o *options) {
		o.Recover = &recoverOptions{}
		if err := o.Store.UnmarshalText([]byte(setting)); err != nil {
			t.Fatal(err)
		}
	})
	var err error
	if f.clf, err = planned.Open(t.Context(),
		backend.Host{Agent: originOf(name), Logger: slog.New(slog.DiscardHandler), Send: f.send}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = f.clf.Close() })
	return f
}

func TestWhatANodeWithAnOlderFileBindsIsRevisedByAnother(t *testing.T) {
	const carol = "carol@isp.example"
	setting := etcdtest.Shared(t).Setting(etcdtest.Prefix())
	behind := startNode(t, "behind.example", setting, testLines)
	ahead := startNode(t, "ahead.example", setting, strings.Replace(testLines, bob, carol, 1))
	behind.bind(home, "b")
	ahead.query(e2.UDR{UserName: carol}, wire.UserUnknown)
	for _, node := range []*fixture{behind, ahead, behind} {
		if err := node.clf.(*state).reviseStale(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	ahead.wantLine(e2.UDR{UserName: carol}, "b")
}

func TestAnUnbindThatIsRetransmittedToAnotherNodeSucceeds(t *testing.T) {
	setting := etcdtest.Shared(t).Setting(etcdtest.Prefix())
	first, second := startNode(t, "first.example", setting, testLines), startNode(t, "second.example", setting, testLines)
	first.bind(home, "a")
	unbind := ne.Unbind{Envelope: from(nacfHost), Address: public(home)}.Encode()
	first.ask(nacfHost, unbind, wire.Success)
	second.unbind(home, wire.UserUnknown)
	unbind.SetFlags(unbind.Flags() | wire.FlagRetransmitted)
	second.ask(nacfHost, unbind, wire.Success)
	startNode(t, "alone.example", "memory", testLines).ask(nacfHost, unbind, wire.UserUnknown)
}

func TestIdleNodesWriteNothing(t *testing.T) {
	etcd := etcdtest.Start(t, etcdtest.Options{Members: 1}) // other tests' leases would lapse in a shared one
	setting := etcd.Setting(etcdtest.Prefix())
	nodes := []*fixture{startNode(t, "first.example", setting, testLines), startNode(t, "second.example", setting, testLines)}
	nodes[0].bind(home, "a")
	// Taking the lease of expiry is the last write of a start.
	_, prefix, _ := strings.Cut(strings.TrimPrefix(setting, "etcd://"), "/")
	lease := "/" + strings.TrimSuffix(prefix, "/") + "//duties/expiry"
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		if held, err := etcd.Client().Get(t.Context(), lease); err == nil && held.Count == 1 {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("no node holds %s: %v", lease, err)
		}
	}
	before := etcd.Revision()
	for _, node := range nodes {
		s := node.clf.(*state)
		node.wantLine(about(home), "a")
		jobs := errors.Join(s.removeExpired(t.Context()), s.reviseStale(t.Context()))
		if jobs != nil {
			t.Fatal(jobs)
		}
	}
	time.Sleep(time.Second) // for heartbeats and the lease's renewals
	if after := etcd.Revision(); after != before {
		t.Errorf("etcd went from revision %d to %d", before, after)
	}
}

func TestAMissIsRecoveredWithoutEtcd(t *testing.T) {
	gate := etcdtest.Shared(t).Gate()
	f := startNode(t, "cut.example", gate.Setting(etcdtest.Prefix()), testLines)
	f.replyWith(func(request *wire.Request) wire.Frame {
		status := codec.Status{Result: wire.Success, Origin: originOf(nacfHost)}
		return ne.BindQueryAnswer{Status: status, Binding: ne.Binding{Address: public(home), LogicalAccessID: "a"}}.Encode(request)
	})
	gate.Cut()
	f.wantLine(about(home), "a")
}
