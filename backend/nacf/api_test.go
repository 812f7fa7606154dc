package nacf

import (
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/backend/internal/datatest"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/listing"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

const twoRows = header + "192.0.2.1,a,,\n192.0.2.2,b,,\n"

func (f *fixture) set() datatest.Set { return datatest.Of(f.t, f.server, "bindings") }

func TestAnOperatorsBindingsAreReportedAndOutlastARestartUntilReverted(t *testing.T) {
	settings := reporting()
	settings.Store = new(store.Setting)
	must(t, settings.Store.UnmarshalText([]byte("file:"+t.TempDir())))
	synctest.Test(t, func(t *testing.T) {
		f := start(t, settings, twoRows, always(wire.Success))
		f.after(0)
		f.set().Change(dataset.Change{
			Remove: []dataset.Record{{"address": "192.0.2.1"}},
			Put: []dataset.Record{{"address": "192.0.2.2", "logical_access_id": "x"},
				{"address": "192.0.2.3", "logical_access_id": "y", "expires": in(time.Hour)}},
		})
		f.wantReportedInAnyOrder(0, "bind 192.0.2.2 x", "bind 192.0.2.3 y", "unbind 192.0.2.1")
		f.reread(twoRows)
		f.wantReported(0)
	})
	synctest.Test(t, func(t *testing.T) {
		f := start(t, settings, twoRows, always(wire.Success))
		f.wantReportedInAnyOrder(0, "bind 192.0.2.2 x", "bind 192.0.2.3 y")
		f.set().Want(nil, "logical_access_id", "x", "y")
		f.set().Want(dataset.Record{"address": "192.0.2.3"}, "expires", in(time.Hour))
		f.set().Remove(dataset.Record{"address": "192.0.2.1", "revert": "true"})
		f.set().Put(dataset.Record{"address": "192.0.2.2", "logical_access_id": "b"}) // as the file has it
		f.wantReportedInAnyOrder(0, "bind 192.0.2.1 a", "bind 192.0.2.2 b")
		f.reread(header)
		f.wantReportedInAnyOrder(2*time.Hour, "unbind 192.0.2.1", "unbind 192.0.2.2", "unbind 192.0.2.3")
	})
}

func TestALeaseIsNeitherRemovedNorPinnedByAnImport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings := reporting()
		settings.Store, settings.Kea = new(store.Setting), []string{filepath.Join(t.TempDir(), "leases.csv")}
		must(t, settings.Store.UnmarshalText([]byte("file:"+t.TempDir())))
		appendTo(t, settings.Kea[0], leaseHeader+lease(1, "leased", 600))
		f := start(t, settings, twoRows, always(wire.Success))
		f.after(0)
		f.set().Refuses(dataset.Change{Remove: []dataset.Record{{"address": "192.0.2.2"}, {"address": "192.0.2.1"}}},
			"remove:2: address: 192.0.2.1 is bound by a lease")
		f.set().Refuses(dataset.Change{Put: []dataset.Record{{"address": "192.0.2.5", "logical_access_id": "x",
			"expires": in(-time.Hour)}}}, "has passed")
		f.set().Put(f.set().All(nil)...)
		appendTo(t, settings.Kea[0], lease(1, "moved", 700))
		f.wantReported(time.Second, "bind 192.0.2.1 moved")
		f.set().Put(dataset.Record{"address": "192.0.2.1", "logical_access_id": "a"})
		f.wantReported(0, "bind 192.0.2.1 a")
	})
}

func TestARestoreIsReportedAndItsBindingsExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, second := start(t, options{}, twoRows, nil), start(t, reporting(), header+"192.0.2.2,b,,\n", always(wire.Success))
		shared := dataset.Record{
			"address": "2001:db8::/56", "address_realm": "public", "ports": "1024-2047", "logical_access_id": "octets:ff20",
			"physical_access_id": "p",
			"terminal_type":      "tv", "access_network_type": "77777", "aggregation_network_type": "ATM",
			"expires": "2000-01-01T01:00:00.5Z",
		}
		first.set().Put(shared)
		first.set().Remove(dataset.Record{"address": "192.0.2.1"}, dataset.Record{"address": "192.0.2.2"})
		second.set().Put(dataset.Record{"address": "192.0.2.9", "logical_access_id": "x"})
		second.after(0)
		datatest.Restore(t, second.server, datatest.Backup(t, first.server))
		second.wantReportedInAnyOrder(0, "bind 2001:db8:: \xff  1024-2047", "unbind 192.0.2.2", "unbind 192.0.2.9")
		second.set().WantRecords([]dataset.Record{shared})
		second.wantReported(2*time.Hour, "unbind 2001:db8:: 1024-2047")
	})
}

func TestARemovalByALineThatTheAddressHasLeftIsRefused(t *testing.T) {
	f := start(t, options{}, twoRows, nil)
	f.set().Put(dataset.Record{"address": "192.0.2.1", "logical_access_id": "x"})
	for _, removal := range []dataset.Record{
		{"address": "192.0.2.1", "logical_access_id": "a"},
		{"address": "192.0.2.1", "logical_access_id": "a", "revert": "true"},
		{"address": "192.0.2.2", "logical_access_id": "a"},
	} {
		f.set().Refuses(dataset.Change{Remove: []dataset.Record{removal}}, "is now on the line")
	}
	f.set().Remove(dataset.Record{"address": "192.0.2.1", "logical_access_id": "x"})
	f.set().Want(nil, "logical_access_id", "b")
}

func TestTheUnspecifiedAddressCannotBeBound(t *testing.T) {
	f := start(t, options{}, header, nil)
	for _, address := range []string{"::/0", "::", "0.0.0.0"} {
		f.set().Refuses(dataset.Change{Put: []dataset.Record{{"address": address, "logical_access_id": "a"}}}, "unspecified")
		_, problems := load(t, options{}, header+address+",a,,\n")
		if len(problems) != 1 || problems[0].Warning || !strings.Contains(problems[0].Message, "unspecified") {
			t.Errorf("a row of %s gave %v", address, problems)
		}
	}
}

func TestOnlyAddressRealmsThatAreTextAreComparedWithoutCase(t *testing.T) {
	f := start(t, options{}, header, nil)
	f.set().Put(
		dataset.Record{"address": "192.0.2.1", "address_realm": "octets:00000041", "logical_access_id": "a"},
		dataset.Record{"address": "192.0.2.1", "address_realm": "octets:00000061", "logical_access_id": "b"},
		dataset.Record{"address": "192.0.2.1", "address_realm": "Blue", "logical_access_id": "c"},
	)
	for realm, line := range map[string]string{"\x00\x00\x00A": "a", "\x00\x00\x00a": "b", "BLUE": "c"} {
		f.set().Want(dataset.Record{"address_realm": listing.Escape(realm)}, "logical_access_id", line)
		address := e2.Address{Prefix: public("192.0.2.1").Prefix, Realm: realm}
		if got := f.query(localCLF(), ne.BindQuery{Address: address}); got.LogicalAccessID != line {
			t.Errorf("%q gave %+v", realm, got)
		}
	}
}
