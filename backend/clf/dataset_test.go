package clf

import (
	"maps"
	"reflect"
	"testing"
	"time"

	"github.com/secant-dra/secant/backend/internal/datatest"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

func emptyView(t *testing.T) store.Reader {
	t.Helper()
	records, err := store.Plan{}.Open(t.Context(), lineRows.Table())
	if err != nil {
		t.Fatal(err)
	}
	defer records.Close()
	view, err := records.Read(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return view
}

func (f *fixture) set(name string) datatest.Set { return datatest.Of(f.T, f.clf, name) }

func TestAChangedLineReachesItsSessionsAndOutlastsAReload(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		f.register(follow(home, e2.PolicyContactChanged, e2.UserLogoff), wire.Success)
		line := f.set("lines").All(dataset.Record{"logical_access_id": "a"})[0]
		moved := maps.Clone(line)
		moved["policy_contact"], moved["physical_access_id"] = "pdp-9", "port-9"
		f.set("lines").Put(moved)
		if heard := f.notified(setOf(e2.PolicyContactChanged))[0]; heard.PolicyContact != "pdp-9" {
			f.Errorf("was told %q", heard.PolicyContact)
		}
		f.reload(testLines, nil)
		f.notified()
		f.wantLine(e2.UDR{Access: &e2.AccessID{PhysicalAccessID: "port-9"}}, "a")
		f.wantLine(e2.UDR{Access: &e2.AccessID{PhysicalAccessID: "port-1"}}, "b")
		f.set("lines").Want(dataset.Record{"user_name": "alice@ISP.example"}, "policy_contact", "pdp-9", "pdp-2")

		f.set("lines").Remove(dataset.Record{"logical_access_id": "a", "revert": "yes"})
		f.notified(setOf(e2.PolicyContactChanged))
		f.set("lines").Remove(line)
		f.notified(setOf(e2.UserLogoff), setOf(e2.PolicyContactChanged))
		f.query(e2.UDR{UserName: alice}, wire.UserUnknown)
		f.set("lines").Want(nil, "logical_access_id", "b", "a2", "mobile", "secret")
	})
}

func TestEveryColumnOfALineIsPutBackExactly(t *testing.T) {
	full := dataset.Record{
		"cell_id": "262-01-77", "private": "LOCATION-INFORMATION", "mobility_parameters": "0x000000010000000c6b657973",
		"country": "FR", "language": "fr", "script": "Latn", "latitude": "-33.857123456", "longitude": "0", "altitude": "0",
		"access_network_type": "77777", "aggregation_network_type": "ATM",
		"gate_rules":      "permit in ip from any to any; deny out ip from any to any",
		"qos_media_types": "AUDIO VIDEO", "gate_uplink": "1", "gate_downlink": "2", "qos_priority": "0", "qos_uplink": "4",
		"qos_downlink": "5", "qos_transport_class": "6",
	}
	run(t, nil, func(f *fixture) {
		set := f.set("lines")
		for _, column := range set.Describe().Columns {
			if full[column] == "" {
				full[column] = "é-" + column
			}
		}
		listed, before := set.All(nil), f.clf.(*state).latest.Load().lines
		f.reload("logical_access_id\n", nil)
		set.Put(append(listed, full)...)
		datatest.Restore(f.T, f.clf, datatest.Backup(f.T, f.clf)) // so that they are read from their stored form
		set.WantRecords(append(listed, full))
		view, _ := f.clf.(*state).records.Read(f.Context())
		for _, record := range listed {
			id := record["logical_access_id"]
			got, want := *before.of(view, id), *before.of(emptyView(f.T), id)
			if got.row = want.row; !reflect.DeepEqual(got, want) {
				f.Errorf("got %+v, want %+v", got, want)
			}
		}
	})
}

func TestSessionsAreFoundAndPutBackExactly(t *testing.T) {
	const odd = " \xff\x00#N/A"
	var exported []dataset.Record
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		f.bindShare("192.0.2.200", ne.Ports{First: 1024, Last: 2047}, "a2")
		f.bindShare("192.0.2.200", ne.Ports{First: 2048, Last: 3071}, "b")
		f.bind("2001:db8:1::/56", odd)
		set := f.set("sessions")
		set.Put(dataset.Record{"address": home, "address_realm": "Other", "logical_access_id": "secret"},
			dataset.Record{"address": home, "logical_access_id": "c"})
		set.Want(dataset.Record{"address": home}, "logical_access_id", "c", "secret", "a")
		set.Want(dataset.Record{"address": home, "address_realm": "OTHER"}, "user_name", "eve@isp.example")
		set.Want(dataset.Record{"address": "192.0.2.128/25"}, "ports", "1024-2047", "2048-3071")
		set.Want(dataset.Record{"address": "2001:db8:1:7::9"}, "address", "2001:db8:1::/56")
		set.Want(dataset.Record{"user_name": alice}, "address", home, "192.0.2.200")
		set.Want(dataset.Record{"user_name": alice, "address": home}, "logical_access_id", "a")
		set.Want(dataset.Record{"logical_access_id": "b"}, "user_name", bob)
		exported = set.All(nil)
	})
	run(t, nil, func(f *fixture) {
		set := f.set("sessions")
		set.Put(exported...)
		set.WantRecords(exported)
		f.wantLine(about("2001:db8:1::1"), odd)
		f.register(follow(home, e2.UserLogoff), wire.Success)
		set.Refuses(dataset.Change{Remove: []dataset.Record{exported[0], {"address": "192.0.2.9"}}}, "remove:2: address")
		set.Refuses(dataset.Change{Put: []dataset.Record{{"address": home, "logical_access_id": "a"},
			{"address": home, "logical_access_id": "b", "ports": "9"}}}, "put:2")
		set.Remove(exported...)
		f.notified(setOf(e2.UserLogoff))
		set.Want(nil, "address")
	})
}

func TestARestoredCLFSendsWhatWasUnsentAndEndsWhatExpires(t *testing.T) {
	var backup []byte
	listed := map[string][]dataset.Record{"sessions": nil, "subscriptions": nil, "notifications": nil}
	run(t, nil, func(f *fixture) {
		f.replyWith(answering(wire.UnableToDeliver))
		f.bind(home, "a")
		f.register(e2.SNR{Address: public(home), Events: []e2.Event{e2.LogicalAccessIDChanged},
			Expiry: time.Now().Add(time.Hour)}, wire.Success)
		f.register(e2.SNR{UserName: alice, AF: "e-cscf", Events: []e2.Event{e2.UserLogoff}}, wire.Success)
		f.bind(home, "a2")
		f.taken()
		f.set("subscriptions").Want(dataset.Record{"address": "192.0.2.0/24"}, "expires", "2000-01-01T01:00:00Z")
		f.set("subscriptions").Want(dataset.Record{"user_name": alice}, "af", "e-cscf")
		f.set("notifications").Want(dataset.Record{"af": "P-CSCF", "address": home}, "retries", "1")
		f.set("notifications").Want(nil, "kind", "event")
		backup = datatest.Backup(f.T, f.clf)
		for name := range listed {
			listed[name] = f.set(name).All(nil)
		}
	})
	run(t, nil, func(f *fixture) {
		f.bind("192.0.2.2", "b")
		release := make(chan struct{})
		f.replyWith(func(request *wire.Request) wire.Frame { <-release; return answering(wire.Success)(request) })
		datatest.Restore(f.T, f.clf, backup)
		for name, want := range listed {
			f.set(name).WantRecords(want)
		}
		close(release)
		f.notified(setOf(e2.LogicalAccessIDChanged))
		f.set("notifications").Want(nil, "kind")
		f.set("sessions").Want(nil, "logical_access_id", "a2")
		time.Sleep(time.Hour + time.Minute)
		f.set("subscriptions").Want(nil, "expires", "never")
		f.unbind(home, wire.Success)
		f.notified(setOf(e2.UserLogoff))
	})
}
