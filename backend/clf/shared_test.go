package clf

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/etcdtest"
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
	if f.clf, err = planned.Open(t.Context(), backend.Host{Agent: originOf(name), Logger: slog.New(slog.DiscardHandler), Send: f.send}); err != nil {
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
		if err := node.clf.(*state).reviseLeftovers(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	ahead.wantLine(e2.UDR{UserName: carol}, "b")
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
