package realm

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/secant-dra/secant/wire"
)

func FuzzAnAddressRowIsFoundOrReported(f *testing.F) {
	f.Add("public,192.0.2.0/25,a\n,192.0.2.100-149,b\n*,2001:db8::/32,c\nvpn,10.0.0.1 to 10.0.0.9,a\n", "198.51.100.7")
	f.Add(",::/0,a\n,0.0.0.0/0,b\n", "2001:db8::1")
	f.Fuzz(func(t *testing.T, rows, text string) {
		address, err := netip.ParseAddr(text)
		if err != nil || address.Zone() != "" || address.Is4In6() {
			return
		}
		// Whatever the other rows are, none is narrower than the first.
		table, _ := load(t, LoadAddressTable, addressHeader+"own,"+address.String()+",first\n"+rows)
		key := wire.AddressKey{Prefix: netip.PrefixFrom(address, address.BitLen()), Realm: []byte("OWN")}
		narrowest, covering := table.Narrowest(key, nil), table.Covering(key, nil)
		mustFindFirstRow(t, &table.contents, narrowest)
		for _, row := range narrowest {
			if !slices.Contains(covering, row) {
				t.Fatalf("%v is the narrowest, but not among %v", row, covering)
			}
		}
	})
}

func FuzzAnIdentityRowIsFoundOrReported(f *testing.F) {
	f.Add("imsi,00101*,a\nimsi,001010000000001-001010000000009,b\nmsisdn,+1917*,c\n"+
		"user,*@isp.example,d\nuser,sip:al@x,e\n", "al@isp.example")
	f.Fuzz(func(t *testing.T, rows, name string) {
		table, _ := load(t, LoadIdentityTable, identityHeader+"imsi,001010000000005,first\n"+rows)
		mustFindFirstRow(t, &table.contents, table.Narrowest(wire.UserKey{IMSI: wire.NewDigits(1010000000005, 15)}, nil))
		for _, row := range table.Narrowest(wire.UserKeyOf([]byte(name)), nil) {
			if row.Line < table.Targets()[row.Target].FirstLine {
				t.Fatalf("%v comes before its target", row)
			}
		}
	})
}

func mustFindFirstRow(t *testing.T, table *contents, found []Row) {
	t.Helper()
	if table.Len() == 0 {
		return // the whole file was refused
	}
	if len(found) == 0 || found[0].Line != firstRowLine || table.Targets()[found[0].Target].Name != "first" {
		t.Fatalf("found %v of %v", found, table.Targets())
	}
}
