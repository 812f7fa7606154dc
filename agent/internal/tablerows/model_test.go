package tablerows

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// keysOf has every form of key, as listings spell it, with many that nest and tie.
func keysOf(kind routing.TableKind) (keys []string) {
	if kind == routing.IdentityTable {
		return strings.Fields(`imsi,* msisdn,* user,* imsi,001010000000001 imsi,00101* imsi,001* imsi,00101000000000*
			imsi,001010000000000-001010000000009 imsi,001010000000001-001010000000003
			msisdn,15550100001 msisdn,1555* msisdn,15550100000-15550100009
			user,al@x.example user,al* user,al@x.examp* user,@x.example user,@*.example user,001010000000001@x.example user,sip:sip:al`)
	}
	for _, name := range []string{"*", "p", "q"} {
		for _, text := range strings.Fields(`0.0.0.0/0 10.0.0.0/24 10.0.0.0/30 10.0.0.1 10.0.0.1-10.0.0.4
			10.0.0.3-10.0.0.6 ::/0 2001:db8::/48`) {
			keys = append(keys, name+","+text)
		}
	}
	return keys
}

func lookups(kind routing.TableKind) (all []func(*routing.Rows, []realm.Row) []realm.Row) {
	if kind == routing.IdentityTable {
		for _, name := range strings.Fields(`001010000000001 001010000000001@x.example 001010000000005 001020000000000
			AL@x.example al@y.example bo@x.example bo sip:sip:al`) {
			for _, msisdn := range []wire.Digits{0, wire.NewDigits(15550100001, 11), wire.NewDigits(15550100002, 11)} {
				key := wire.UserKeyOf([]byte(name))
				key.MSISDN = msisdn
				all = append(all, func(r *routing.Rows, rows []realm.Row) []realm.Row { return r.ByUser(key, rows) })
			}
		}
		return all
	}
	for _, text := range strings.Fields("10.0.0.0/32 10.0.0.1/32 10.0.0.3/32 10.0.0.6/32 10.0.0.9/32 11.0.0.0/32 2001:db8::/64") {
		for _, name := range []string{"", "P", "q"} {
			for _, action := range []routing.Action{routing.Proxy, routing.Fanout} {
				key := wire.AddressKey{Prefix: netip.MustParsePrefix(text), Realm: []byte(name)}
				all = append(all, func(r *routing.Rows, rows []realm.Row) []realm.Row { return r.ByAddress(key, action, rows) })
			}
		}
	}
	return all
}

func TestChangedTableAnswersLikeAnEditedFileWithoutAllocating(t *testing.T) {
	for _, kind := range []routing.TableKind{routing.AddressTable, routing.IdentityTable} {
		for seed := range uint64(60) {
			random, keys := rand.New(rand.NewPCG(seed, 1)), keysOf(kind)
			someRow := func() string { return keys[random.IntN(len(keys))] + "," + string(rune('a'+random.IntN(3))) }
			var model []string
			for range 12 {
				model = append(model, someRow())
			}
			router := newRouter(t, kind, strings.Join(model, "\n"))
			_, set := open(t, store.Plan{}, router)
			for range 8 {
				row := someRow()
				key := row[:len(row)-2]
				model = slices.DeleteFunc(model, func(other string) bool { return strings.HasPrefix(other, key+",") })
				if random.IntN(2) == 0 {
					apply(t, set, dataset.Change{Remove: records(set, key)})
				} else {
					apply(t, set, dataset.Change{Put: records(set, row)})
					model = append(model, row)
				}
			}
			expectLikeFile(t, set, router.Table("t"), model)
		}
	}
}

func expectLikeFile(t *testing.T, set dataset.Set, changed *routing.Rows, model []string) {
	t.Helper()
	var listed []string
	for _, row := range list(t, set, nil) {
		listed = append(listed, strings.Fields(row)[0])
	}
	if !slices.Equal(slices.Sorted(slices.Values(listed)), slices.Sorted(slices.Values(model))) ||
		set.Describe().Count != len(model) {
		t.Fatalf("%d rows are counted and %q listed, want %q", set.Describe().Count, listed, model)
	}
	// The file has the changes first, in the overlay's order, since that is how ties go.
	var file []string
	for _, entry := range changed.Changes {
		if scope, match := entry.Key.Cells(); entry.Target != "" {
			file = append(file, scope+","+match+","+entry.Target)
		}
	}
	edited := newRouter(t, changed.Kind, strings.Join(append(file, listed[len(file):]...), "\n")).Table("t")
	scratch := make([]realm.Row, 0, 64)
	for i, lookUp := range lookups(changed.Kind) {
		got, want := Entries(changed, lookUp(changed, nil)), Entries(edited, lookUp(edited, nil))
		if !slices.EqualFunc(got, want, func(a, b realm.Entry) bool { return a.Key == b.Key && a.Target == b.Target }) {
			t.Fatalf("lookup %d in %q finds %v, want %v", i, listed, got, want)
		}
		// The count is the whole process's, so one run without any shows that the lookup makes none.
		if !testkit.Poll(time.Second, time.Millisecond, func() bool {
			return testing.AllocsPerRun(3, func() { lookUp(changed, scratch) }) == 0
		}) {
			t.Fatalf("lookup %d in %q allocates", i, listed)
		}
	}
}

func BenchmarkLargeTable(b *testing.B) {
	const size = 10_000_000
	var file strings.Builder
	for i := range size {
		fmt.Fprintf(&file, "imsi,00101%010d,a\n", i)
	}
	router := newRouter(b, routing.IdentityTable, file.String())
	_, set := open(b, store.Plan{}, router)
	lookUp := func(b *testing.B) {
		rows, found := router.Table("t"), make([]realm.Row, 0, 8)
		for i := uint64(0); b.Loop(); i++ {
			rows.ByUser(wire.UserKey{IMSI: wire.NewDigits(101e10+i*7919%size, 15)}, found)
		}
	}
	one := dataset.Change{Put: records(set, "imsi,001010000000001,b")}
	change := func(b *testing.B) {
		for b.Loop() {
			apply(b, set, one)
		}
	}
	b.Run("conflicts", func(b *testing.B) {
		for b.Loop() {
			router.Table("t").Loaded.Conflicts()
		}
	})
	b.Run("page", func(b *testing.B) {
		for b.Loop() {
			if _, err := set.List(b.Context(), dataset.Query{Limit: 1000}); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("lookup/unchanged", lookUp)
	b.Run("change/first", change)
	var many []string
	for i := range 10_000 {
		many = append(many, fmt.Sprintf("imsi,00101%010d,b", i*1000))
	}
	apply(b, set, dataset.Change{Put: records(set, many...)})
	b.Run("lookup/10000-changes", lookUp)
	b.Run("change/10000-changes", change)
}
