package kea

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

const (
	header4 = "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context"
	header6 = "address,duid,valid_lifetime,expire,subnet_id,pref_lifetime,lease_type,iaid,prefix_len,fqdn_fwd,fqdn_rev," +
		"hostname,hwaddr,state,user_context,hwtype,hwaddr_source,pool_id"
)

func describe(lease Lease) string {
	if !lease.Held {
		return lease.Prefix.String() + " ended"
	}
	return fmt.Sprintf("%s %q %d", lease.Prefix, Template{}.Name(lease.Relay), max(lease.Expires.Unix(), 0))
}

func TestRows(t *testing.T) {
	isc := func(members string) string { return strings.ReplaceAll(`{ "ISC": { `+members+` } }`, ",", "&#x2c") }
	v4 := func(lifetime, state int64, context string) string {
		return fmt.Sprintf("192.0.2.1,02:00:00:00:00:01,,%d,5000000000,1,0,0,a&#x2cb,%d,%s", lifetime, state, context)
	}
	v6 := func(kind, length int, context string) string {
		return fmt.Sprintf("2001:db8:1::,00:03,60,900,1,30,%d,1,%d,0,0,,,0,%s,,,0", kind, length, context)
	}
	old := isc(`"relay-agent-info": "0x0102703102036F6C74"`)
	for _, c := range []struct{ header, row, want, fault string }{
		{header4, v4(60, 0, old), `192.0.2.1/32 "olt p1" 5000000000`, ""},
		{header4 + ",pool_id", v4(60, 0,
			isc(`"relay-agent-info": { "remote-id": "6F6C74", "sub-options": "0x0102703102036F6C74" }`)) + ",0",
			`192.0.2.1/32 "olt p1" 5000000000`, ""},
		{header4, v4(60, 0, isc(`"relay-agent-info": "0x010300AB6402036F6C74"`)), `192.0.2.1/32 "olt 00ab64" 5000000000`, ""},
		{header4, v4(60, 0, isc(`"relay-agent-info": "0x01027031"`)), `192.0.2.1/32 "p1" 5000000000`, ""},
		{header4, v4(60, 0, `{ "note": "&#xzz&#x2" }`), `192.0.2.1/32 "" 5000000000`, ""},
		{header4, v4(infiniteSeconds, 0, old), `192.0.2.1/32 "olt p1" 0`, ""},
		{header4, v4(0, 0, old), "192.0.2.1/32 ended", ""},
		{header4, v4(60, 1, old), "192.0.2.1/32 ended", ""},
		{header4, v4(60, 2, old), "192.0.2.1/32 ended", ""},
		{header4, v4(60, 3, old), "192.0.2.1/32 ended", ""},
		{header6, v6(0, 64, isc(`"relays": [ { "hop": 0, "options": "0x0012000270310025000700000DE96F6C74" } ]`)),
			`2001:db8:1::/128 "olt p1" 900`, ""},
		{header6,
			v6(2, 56,
				isc(`"relay-info": [ { "hop": 1, "options": "0x001200027570" }, `+
					`{ "hop": 0, "options": "0x001200027031", "remote-id": "00000DE96F6C74" } ]`)),
			`2001:db8:1::/56 "olt p1" 900`, ""},
		{header4, v4(60, 0, isc(`"relay-agent-info": "0x010970"`)), `192.0.2.1/32 "" 5000000000`, "cut short"},
		{header4, v4(60, 0, isc(`"relay-agent-info": "0xZZ"`)), `192.0.2.1/32 "" 5000000000`, "not hex"},
		{header4, v4(-1, 0, old), "invalid Prefix ended", "valid_lifetime"},
		{header4, "x" + v4(60, 0, old), "invalid Prefix ended", "address"},
		{header4, "192.0.2.9,02:" + v4(60, 0, old), "invalid Prefix ended", "valid_lifetime"},
		{header4 + ",pool_id", v4(60, 0, old), "invalid Prefix ended", "11 columns"},
		{header4, v4(60, 0, old) + ",0,later", `192.0.2.1/32 "olt p1" 5000000000`, ""},
		{strings.TrimSuffix(header4, ",state,user_context"), v4(60, 0, old), `192.0.2.1/32 "olt p1" 5000000000`, ""},
		{strings.TrimSuffix(header4, ",state,user_context"), v4(60, 2, old), "192.0.2.1/32 ended", ""},
		{strings.TrimSuffix(header6, ",hwtype,hwaddr_source,pool_id"), v6(2, 56, ""), `2001:db8:1::/56 "" 900`, ""},
		{header4, v4(60, stateRegistered, old), `192.0.2.1/32 "olt p1" 5000000000`, ""},
		{header4, strings.Replace(v4(60, 0, old), "192.0.2.1", "0.0.0.0", 1), "invalid Prefix ended", "address"},
		{header6, v6(2, 129, ""), "invalid Prefix ended", "prefix_len"},
	} {
		columns, _ := parseHeader(c.header)
		lease, err := columns.parse(c.row)
		if describe(lease) != c.want || (err == nil) != (c.fault == "") || !strings.Contains(fmt.Sprint(err), c.fault) {
			t.Errorf("%s\ngot %s, %v; want %s, %q", c.row, describe(lease), err, c.want, c.fault)
		}
	}
}

func TestTemplates(t *testing.T) {
	for text, want := range map[string]string{
		"{circuit_id}@{remote_id:hex}": "Orléans {1}@6f6c74",
		"{subscriber_id}":              "",
		"{circuit}":                    "refused",
		"{circuit_id":                  "refused",
		"line":                         "refused",
	} {
		var template Template
		got := "refused"
		if template.UnmarshalText([]byte(text)) == nil {
			got = template.Name(Relay{CircuitID: "Orléans {1}", RemoteID: "olt"})
		}
		if got != want {
			t.Errorf("%s gave %q, want %q", text, got, want)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEveryStepOfACleanupKeepsTheLeases(t *testing.T) {
	path := filepath.Join(t.TempDir(), "leases4.csv")
	write := func(suffix string, rows ...string) error {
		text := header4 + "\n"
		for _, row := range rows {
			host, lifetime, _ := strings.Cut(row, " ")
			text += "192.0.2." + host + ",,," + lifetime + ",900,1,0,0,,0,\n"
		}
		return os.WriteFile(path+suffix, []byte(text), 0o600)
	}
	must(t, write(".2", "1 60", "2 60", "3 60"))
	must(t, write("", "2 0", "4 60"))
	must(t, os.Rename(path, path+".1"))
	for i, step := range []func() error{
		func() error { return write("", "3 0", "5 60") },
		func() error { return write(".output", "2 60") },
		func() error { return write(".output", "1 60", "3 60", "4 60") },
		func() error { return os.Rename(path+".output", path+".completed") },
		func() error { return os.Remove(path + ".2") },
		func() error { return os.Remove(path + ".1") },
		func() error { return os.Rename(path+".completed", path+".2") },
	} {
		must(t, step())
		follower, held := Follower{Path: path}, map[string]bool{}
		looksCut, err := follower.ReadAll(func(lease Lease) {
			held[strings.TrimPrefix(lease.Prefix.Addr().String(), "192.0.2.")] = lease.Held
		})
		follower.Close()
		maps.DeleteFunc(held, func(_ string, still bool) bool { return !still })
		if got := slices.Sorted(maps.Keys(held)); err != nil || looksCut || !slices.Equal(got, []string{"1", "4", "5"}) {
			t.Errorf("after step %d: %v, %v", i, got, err)
		}
	}
}

func TestAFileThatMayNotBeReadNamesTheGroup(t *testing.T) {
	if got := Cause(&fs.PathError{Op: "open", Path: "leases4.csv", Err: syscall.EACCES}); !strings.Contains(got, "_kea") {
		t.Errorf("got %q", got)
	}
}
