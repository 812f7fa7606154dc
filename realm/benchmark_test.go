package realm

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"strconv"
	"testing"

	"github.com/secant-dra/secant/wire"
)

// benchmarkLookups makes each key depend on the last row found, so that the processor cannot overlap
// the cache misses of several lookups, as it cannot in an agent.
func benchmarkLookups(b *testing.B, keys int, lookUp func(key int, rows []Row) []Row) {
	random, rows := rand.NewPCG(1, 2), make([]Row, 1, 8)
	for b.Loop() {
		rows = lookUp((int(random.Uint64()>>34)+rows[0].Line)%keys, rows[:0])
		if len(rows) != 1 {
			b.Fatalf("got %v, want one row", rows)
		}
	}
}

func BenchmarkAddressLookup(b *testing.B) {
	const base, width = 100<<24 | 64<<16, 41
	for _, ranges := range []int{1000, 100_000, 1_000_000} {
		b.Run(strconv.Itoa(ranges), func(b *testing.B) {
			table, key := &AddressTable{realms: map[string]space{}}, wire.AddressKey{Realm: []byte("public")}
			for i := range ranges {
				first := uint64(base + i*width)
				table.ranges.add(table.spaceFor(key.Realm), point{low: first}, point{low: first + width - 1}, Row{Line: i + 1}.pack())
			}
			table.build()
			benchmarkLookups(b, ranges*width, func(i int, rows []Row) []Row {
				var octets [4]byte
				binary.BigEndian.PutUint32(octets[:], uint32(base+i))
				key.Prefix = netip.PrefixFrom(netip.AddrFrom4(octets), 32)
				return table.Narrowest(key, rows)
			})
		})
	}
}

func BenchmarkIdentityLookup(b *testing.B) {
	const users = 10_000_000
	text := make([]byte, 0, wire.MaxNameLength)
	digits := func(i int) []byte { return strconv.AppendInt(text, 262010000000000+int64(i), 10) }
	for name, keyOf := range map[string]func(int) wire.UserKey{
		"imsi": func(i int) wire.UserKey { return wire.UserKeyOf(digits(i)) },
		"user": func(i int) wire.UserKey { return wire.UserKey{Name: append(digits(i), "@isp.example"...)[4:]} },
	} {
		b.Run(name, func(b *testing.B) {
			table := &IdentityTable{}
			for i := range users {
				if key, row := keyOf(i), (Row{Line: i + 1}).pack(); key.IMSI != 0 {
					table.add(imsiKind, &match{form: exactNumber, first: key.IMSI}, row)
				} else {
					table.add(userKind, &match{form: exactName, name: key.Name}, row)
				}
			}
			table.build()
			benchmarkLookups(b, users, func(i int, rows []Row) []Row { return table.Narrowest(keyOf(i), rows) })
		})
	}
}
