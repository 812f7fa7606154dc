package hss

import (
	"strings"
	"testing"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/slh"
)

// ported gives the first subscriber's number to another.
const ported = "imsi,msisdn,mme_name\n001010000000009," + msisdn + ",mme.example\n"

func wantResult(t *testing.T, hss backend.Backend, realm wire.Realm, user string, want wire.Result) {
	t.Helper()
	if got := ask(t, hss, realm, slh.RIR{UserName: user}).Result; got != want {
		t.Errorf("%s asked for %s: got %s, want %s", realm, user, got, want)
	}
}

func TestReloadTakesTheNewFileAndNetworksWhenApplied(t *testing.T) {
	hss := open(t, people, "lcs.example")
	next, _ := load(t, ported, "new.example")
	apply, err := hss.(backend.Reloader).Prepare(next)
	if err != nil {
		t.Fatal(err)
	}
	wantResult(t, hss, "lcs.example", imsi, wire.Success)

	if err := apply(t.Context()); err != nil {
		t.Fatal(err)
	}
	wantResult(t, hss, "lcs.example", "001010000000009", wire.UnauthorizedRequestingNetwork)
	wantResult(t, hss, "new.example", imsi, wire.UserUnknown)
	if got := ask(t, hss, "new.example", slh.RIR{MSISDN: number(msisdn)}).IMSI; got != number("001010000000009") {
		t.Errorf("the number belongs to %q", got)
	}
}

func TestAnotherStoreNeedsARestart(t *testing.T) {
	next, _ := loadOn(t, "file:"+t.TempDir(), people, "*")
	if _, err := open(t, people, "*").(backend.Reloader).Prepare(next); err == nil || !strings.Contains(err.Error(), "`store`") {
		t.Errorf("got %v, want an error that names the key", err)
	}
}

func TestARemovedRowDoesNotComeBackFromTheStore(t *testing.T) {
	storage := "file:" + t.TempDir()
	t.Run("before", func(t *testing.T) { wantResult(t, openOn(t, storage, people, "*"), "lcs.example", imsi, wire.Success) })
	wantResult(t, openOn(t, storage, ported, "*"), "lcs.example", imsi, wire.UserUnknown)
}
