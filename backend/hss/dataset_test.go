package hss

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/datatest"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/slh"
)

const stranger = "001010000000009"

func subscribersOf(t *testing.T, hss backend.Backend) datatest.Set {
	return datatest.Of(t, hss, "subscribers")
}

func reload(t *testing.T, hss backend.Backend, storage, file string) {
	t.Helper()
	next, _ := loadOn(t, storage, file, "*")
	apply, err := hss.(backend.Reloader).Prepare(next)
	if err == nil {
		err = apply(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestChangesOutlastReloadAndRestartUntilReverted(t *testing.T) {
	storage := "file:" + t.TempDir()
	changed := func(t *testing.T, hss backend.Backend) {
		wantResult(t, hss, "lcs.example", imsi, wire.UserUnknown)
		wantResult(t, hss, "lcs.example", "001010000000003", wire.AbsentUser)
		if got := ask(t, hss, "lcs.example", slh.RIR{MSISDN: number("15550100009")}).IMSI; got != number(stranger) {
			t.Errorf("the number belongs to %q", got)
		}
		subscribersOf(t, hss).Want(nil, "imsi", "001010000000002", "001010000000003", "001010000000004", stranger)
	}
	t.Run("before", func(t *testing.T) {
		hss := openOn(t, storage, people, "*")
		subscribersOf(t, hss).Remove(dataset.Record{"imsi": imsi})
		subscribersOf(t, hss).Put(dataset.Record{"imsi": "001010000000003"},
			dataset.Record{"imsi": stranger, "msisdn": "+1 555-010-0009", "mme_name": "mme.example"})
		changed(t, hss)
		reload(t, hss, storage, people)
		changed(t, hss)
	})
	hss := openOn(t, storage, people, "*")
	changed(t, hss)
	subscribersOf(t, hss).Remove(dataset.Record{"imsi": imsi, "revert": "true"})
	wantResult(t, hss, "lcs.example", imsi, wire.Success)
	subscribersOf(t, hss).Put(dataset.Record{"imsi": "001010000000003", "mme_name": "mme.example"}) // as the file has it
	reload(t, hss, storage, "imsi\n"+imsi+"\n")
	subscribersOf(t, hss).Want(nil, "imsi", imsi, stranger)
}

func TestANumberHasOneOwner(t *testing.T) {
	hss := open(t, people, "*")
	set := subscribersOf(t, hss)
	set.Refuses(dataset.Change{Put: []dataset.Record{{"imsi": "001010000000008"}, {"imsi": stranger, "msisdn": msisdn}}},
		"put:2: msisdn: "+msisdn+" also belongs to imsi "+imsi)
	set.Refuses(dataset.Change{Put: []dataset.Record{{"imsi": imsi, "msisdn": "1555"},
		{"imsi": stranger, "msisdn": "1555"}}}, "put:2: msisdn")
	set.Put(dataset.Record{"imsi": imsi, "msisdn": "15550100002"}, dataset.Record{"imsi": "001010000000002", "msisdn": msisdn})
	set.Want(dataset.Record{"msisdn": "+1 555 010 0001"}, "imsi", "001010000000002")

	reload(t, hss, "memory", ported) // gives the number to a third
	set.Want(dataset.Record{"msisdn": msisdn}, "imsi", "001010000000002")
	set.Want(nil, "msisdn", "15550100002", msisdn, "")
	if got := ask(t, hss, "lcs.example", slh.RIR{UserName: stranger}); got.Result != wire.Success || got.MSISDN != 0 {
		t.Errorf("the file's subscriber is answered %s with the number %q", got.Result, got.MSISDN)
	}
	set.Remove(dataset.Record{"imsi": "001010000000002"})
	set.Want(dataset.Record{"msisdn": msisdn}, "imsi", stranger)
}

func TestABadChangeOrQueryIsRefusedByPlace(t *testing.T) {
	set := subscribersOf(t, open(t, people, "*"))
	set.Refuses(dataset.Change{Put: []dataset.Record{{"imsi": stranger}, {"imsi": "2.0801E+14"}}}, "put:2: imsi")
	set.Refuses(dataset.Change{Put: []dataset.Record{{"imsi": stranger}, {"imsi": stranger, "msisdn": "1555"}}}, "given twice")
	set.Refuses(dataset.Change{Remove: []dataset.Record{{"imsi": imsi}, {"imsi": stranger}}}, "remove:2: imsi")
	for _, query := range []dataset.Query{{Limit: 1, After: "!"}, {Limit: 1, Match: dataset.Record{"lmsi": "1"}}, {}} {
		if _, err := set.List(t.Context(), query); !errors.As(err, new(*dataset.InvalidError)) {
			t.Errorf("%+v: got %v", query, err)
		}
	}
	set.Change(dataset.Change{DryRun: true, Remove: []dataset.Record{{"imsi": imsi}}})
	set.Want(dataset.Record{"imsi": imsi}, "msisdn", msisdn)
}

func TestAListedSubscriberIsPutBackExactly(t *testing.T) {
	first := open(t, "imsi;msisdn;mme_realm;sgsn_number;sgsn_s4;msc_number;lmsi;lcs_capabilities;vgmlc_address\n"+
		imsi+";+1 555-010-0001;core.example;+1 555 1;TRUE;1 555 2;1e10;12;192.0.2.7/24\n", "*")
	want := []dataset.Record{{
		"imsi": imsi, "msisdn": msisdn, "mme_realm": "core.example", "sgsn_number": "15551", "sgsn_s4": "yes", "msc_number": "15552",
		"lmsi": "0x00001e10", "lcs_capabilities": "set3 set4", "vgmlc_address": "192.0.2.7",
	}}
	subscribersOf(t, first).WantRecords(want)
	second, third := open(t, "imsi\n", "*"), open(t, "imsi\n", "*")
	subscribersOf(t, second).Put(want...)
	backup := datatest.Backup(t, second)
	datatest.Restore(t, third, backup)
	subscribersOf(t, third).WantRecords(want)
	if !bytes.Equal(datatest.Backup(t, third), backup) {
		t.Error("the backup of a restored store differs")
	}
	rir := slh.RIR{MSISDN: number(msisdn)}
	if got, want := ask(t, third, "lcs.example", rir), ask(t, first, "lcs.example", rir); len(got.ServingNodes) != 2 ||
		!reflect.DeepEqual(got.ServingNodes, want.ServingNodes) {
		t.Errorf("answered %+v, want %+v", got, want)
	}
}

func TestPagesAreNotDisturbedByChanges(t *testing.T) {
	name := func(i int) string { return fmt.Sprintf("00101%010d", i) }
	var file strings.Builder
	for i := 0; i < 200; i += 2 {
		file.WriteString(name(i) + "\n")
	}
	set, want := subscribersOf(t, open(t, "imsi\n"+file.String(), "*")), map[string]bool{}
	for i := range 200 {
		if want[name(i)] = true; i%2 == 1 || i%6 == 0 {
			set.Put(dataset.Record{"imsi": name(i), "mme_name": "mme.example"})
		}
	}
	var got []string
	for query := (dataset.Query{Limit: 7}); len(got) == 0 || query.After != ""; {
		page, err := set.List(t.Context(), query)
		if err != nil {
			t.Fatal(err)
		}
		for _, record := range page.Records {
			got = append(got, record["imsi"])
		}
		set.Remove(page.Records...)
		query.After = page.Next
	}
	if !slices.Equal(got, slices.Sorted(maps.Keys(want))) {
		t.Errorf("listed %v", got)
	}
	set.Want(nil, "imsi")
}
