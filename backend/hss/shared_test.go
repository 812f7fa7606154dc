package hss

import (
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/slh"
)

func TestNodesShareChangesAndOneThatIsCutOffAnswersFromItsCopy(t *testing.T) {
	const own = "15550100009"
	etcd, prefix := etcdtest.Start(t, etcdtest.Options{Members: 1}), etcdtest.Prefix()
	gate := etcd.Gate()
	first, second := openOn(t, etcd.Setting(prefix), people, "*"), openOn(t, gate.Setting(prefix), people, "*")

	subscribersOf(t, first).Put(dataset.Record{"imsi": stranger, "msisdn": own, "mme_name": "mme.example"})
	if got := ask(t, second, "lcs.example", slh.RIR{MSISDN: number(own)}).IMSI; got != number(stranger) {
		t.Errorf("on the other node, the number belongs to %q", got)
	}
	subscribersOf(t, second).Refuses(dataset.Change{Put: []dataset.Record{{"imsi": "001010000000008", "msisdn": own}}},
		"also belongs to imsi "+stranger)
	subscribersOf(t, second).Remove(dataset.Record{"imsi": imsi})
	wantResult(t, first, "lcs.example", imsi, wire.UserUnknown)
	subscribersOf(t, openOn(t, etcd.Setting(prefix), people, "*")).Want(nil, "imsi", "001010000000002", "001010000000003",
		"001010000000004", stranger)

	gate.Cut()
	wantResult(t, second, "lcs.example", stranger, wire.Success)
	if health := second.(*server).StoreHealth(); health.StaleReads != 1 {
		t.Errorf("the node that is cut off reports %+v, want one stale read", health)
	}
}

func TestALostStoreIsUnableToComplyOnlyForThoseWhoMayAsk(t *testing.T) {
	gate := etcdtest.Start(t, etcdtest.Options{Members: 1}).Gate()
	settings := options{Networks: []wire.Pattern{"lcs.example"}, Etcd: &store.EtcdOptions{StaleReads: new(time.Duration(0))}}
	hss := openWith(t, settings, gate.Setting(etcdtest.Prefix()), people)
	gate.Cut()
	wantResult(t, hss, "lcs.example", imsi, wire.UnableToComply)
	wantResult(t, hss, "far.example", imsi, wire.UnauthorizedRequestingNetwork)
}
