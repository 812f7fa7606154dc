package realm

import (
	"cmp"
	"fmt"
	"math/big"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/secant-dra/secant/wire"
)

// addressRow is the model of a row. It shares no arithmetic with the table.
type addressRow struct {
	realm, text string
	first, last netip.Addr
	width       *big.Int
	line        int
}

func integerOf(address netip.Addr) *big.Int { return new(big.Int).SetBytes(address.AsSlice()) }

// randomAddress clusters at every scale, and at both ends of each family, as real ranges do.
func randomAddress(random *rand.Rand, size int) netip.Addr {
	octets := slices.Repeat([]byte{[]byte{0, 0x20, 0x20, 0xff}[random.IntN(4)]}, size)
	for i := size - 1 - random.IntN(1+random.IntN(size)); i < size; i++ {
		octets[i] ^= byte(random.IntN(1 << random.IntN(9)))
	}
	address, _ := netip.AddrFromSlice(octets)
	if address.Is4In6() {
		return randomAddress(random, size)
	}
	return address
}

func randomAddressRow(random *rand.Rand) addressRow {
	size := []int{4, 16}[random.IntN(2)]
	row := addressRow{realm: []string{"*", "public", "PUBLIC", "vpn-ä"}[random.IntN(4)], first: randomAddress(random, size)}
	row.last, row.text = row.first, row.first.String()
	switch random.IntN(5) {
	case 0:
		free := random.IntN(1 + random.IntN(8*size+1))
		prefix := netip.PrefixFrom(row.first, 8*size-free).Masked()
		last := integerOf(prefix.Addr())
		for bit := range free {
			last.SetBit(last, bit, 1)
		}
		row.first, row.text = prefix.Addr(), prefix.String()
		row.last, _ = netip.AddrFromSlice(last.FillBytes(make([]byte, size)))
	case 1:
		row.last = randomAddress(random, size)
		if row.last.Less(row.first) {
			row.first, row.last = row.last, row.first
		}
		row.text = row.first.String() + "-" + row.last.String()
	case 2: // short spans of one width overlap, and tie
		for range 5 {
			row.last = cmp.Or(row.last.Next(), row.last)
		}
		row.text = row.first.String() + "-" + row.last.String()
	}
	row.width = new(big.Int).Sub(integerOf(row.last), integerOf(row.first))
	return row
}

func scanAddresses(rows []addressRow, realm string, address netip.Addr) (narrowest, covering []int) {
	var own, shared []addressRow
	for _, row := range rows {
		switch {
		case address.Less(row.first) || row.last.Less(address):
		case row.realm == "*":
			shared = append(shared, row)
		case strings.EqualFold(row.realm, realm):
			own = append(own, row)
		}
	}
	byWidth := func(a, b addressRow) int { return a.width.Cmp(b.width) }
	all := slices.Concat(own, shared)
	slices.SortStableFunc(all, byWidth)
	for _, row := range all {
		covering = append(covering, row.line)
	}
	if len(own) == 0 {
		own = shared
	}
	slices.SortStableFunc(own, byWidth)
	for _, row := range own {
		if byWidth(row, own[0]) == 0 {
			narrowest = append(narrowest, row.line)
		}
	}
	return narrowest, covering
}

func TestAddressTableAgreesWithALinearScan(t *testing.T) {
	deepest := 0
	checkSeeded(t, func(r *rapid.T) {
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(r, "seed"), 0))
		rows := make([]addressRow, rapid.SampledFrom([]int{1, 3, 20, 100, 600}).Draw(r, "rows"))
		var text strings.Builder
		for i := range rows {
			rows[i] = randomAddressRow(random)
			rows[i].line = firstRowLine + i
			fmt.Fprintf(&text, "%s,%s,%s\n", rows[i].realm, rows[i].text, targetOf(rows[i].line))
		}
		table, reports := load(t, LoadAddressTable, addressHeader+text.String())
		if len(reports) > 0 || table.Len() != len(rows) {
			r.Fatalf("got %d rows and %q", table.Len(), reports)
		}
		deepest = max(deepest, len(table.ranges.directory.levels)-families*(len(table.realms)+1))
		for range 20 {
			row, realm := rows[random.IntN(len(rows))], []string{"", "other", "Public", "VPN-Ä"}[random.IntN(4)]
			for _, address := range []netip.Addr{
				row.first, row.first.Prev(), row.last, row.last.Next(), randomAddress(random, row.first.BitLen()/8),
			} {
				if !address.IsValid() || address.Is4In6() {
					continue
				}
				key := wire.AddressKey{Prefix: netip.PrefixFrom(address, address.BitLen()), Realm: []byte(realm)}
				narrowest, covering := scanAddresses(rows, realm, address)
				expectLines(r, &table.contents, fmt.Sprint("narrowest ", address, realm),
					func(rows []Row) []Row { return table.Narrowest(key, rows) }, narrowest)
				expectLines(r, &table.contents, fmt.Sprint("covering ", address, realm),
					func(rows []Row) []Row { return table.Covering(key, rows) }, covering)
			}
		}
	})
	if deepest == 0 {
		t.Error("no table was crowded enough to divide a slot")
	}
}

func TestSpellingsOfOneRange(t *testing.T) {
	for _, text := range []string{
		"192.0.2.64/26", "192.0.2.64 255.255.255.192", "192.0.2.64-192.0.2.127", "192.0.2.64 \u2013 192.0.2.127",
		"192.0.2.64 to 192.0.2.127", "192.0.2.64-127", "::ffff:192.0.2.64/122",
	} {
		table, reports := load(t, LoadAddressTable, "range,target\n"+text+",a\n")
		for prefix, want := range map[string]int{
			"192.0.2.63/32": 0, "192.0.2.64/32": 1, "192.0.2.127/32": 1, "192.0.2.128/32": 0,
			"::ffff:192.0.2.64/128": 1, "::192.0.2.64/128": 0, "192.0.2.70/26": 1, "192.0.2.70/24": 0,
		} {
			if got := table.Narrowest(wire.AddressKey{Prefix: netip.MustParsePrefix(prefix)}, nil); len(got) != want ||
				len(reports) > 0 {
				t.Errorf("%s in %q: got %v and %q", prefix, text, got, reports)
			}
		}
	}
}

func TestAddressLookupsDoNotAllocate(t *testing.T) {
	table, _ := load(t, LoadAddressTable,
		addressHeader+"public,192.0.2.0/24,a\npublic,192.0.2.0/24,b\n*,0.0.0.0/0,c\nvpn-ä,2001:db8::/48,d\n")
	rows := make([]Row, 0, 8)
	for _, test := range []struct {
		prefix, realm string
		rows          int
	}{
		{"192.0.2.1/32", "PUBLIC", 2 + 3}, {"192.0.2.1/32", "", 1 + 1}, {"2001:db8::/64", "VPN-Ä", 1 + 1},
		{"::1/128", strings.Repeat("X", 200), 0},
	} {
		key := wire.AddressKey{Prefix: netip.MustParsePrefix(test.prefix), Realm: []byte(test.realm)}
		count := testing.AllocsPerRun(20, func() { rows = table.Covering(key, table.Narrowest(key, rows[:0])) })
		if count != 0 || len(rows) != test.rows {
			t.Errorf("%v: %v allocations, rows %v", test, count, rows)
		}
	}
}

func TestEveryBadAddressRowIsReported(t *testing.T) {
	expectReports(t, LoadAddressTable, addressHeader, "*,::1,a", []badRow{
		{"*,192.0.2.300,a", `range: "192.0.2.300" is not an address or prefix: expected one such as 192.0.2.7`},
		{"*,192.0.2.0/33,a", `range: "192.0.2.0/33" has a bad mask: expected a length from 0 to 32`},
		{
			"*,192.0.2.9-192.0.2.1,a",
			`range: "192.0.2.9-192.0.2.1" is not a span: expected the lower address first, as in 192.0.2.1-192.0.2.9`,
		},
		{"*,192.0.2.9-::1,a", `range: "192.0.2.9-::1" is not a span: expected 192.0.2.9 and ::1 to be both IPv4 or both IPv6`},
		{"*,192.0.2.9-,a", `range: "192.0.2.9-" is not a span: "" is not an address or prefix: expected`},
		{
			"*,192.0.2.0/24-192.0.3.0/24,a",
			`range: "192.0.2.0/24-192.0.3.0/24" is not a span: "192.0.2.0/24" is a network: expected one address`,
		},
		{"*,192.0.2.7/24,a", `warning: range: "192.0.2.7/24" has bits set past its mask, and is read as 192.0.2.0/24`},
		{"vpn*,::1,a", `address_realm: "vpn*" is not an address realm: expected a name`},
		{
			strings.Repeat("x", 256) + ",::1,a",
			`address_realm: "` + strings.Repeat("x", 80) + `" is not an address realm: expected a name of up to 255 bytes`,
		},
		{"*,,a", "range: the cell is empty: expected a value"},
		{"*,::1", "target: the cell is empty: expected a value"},
	})
}
