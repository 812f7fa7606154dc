package realm

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/wire"
)

// identityRow is the model of a row: its two cells, matched as text.
type identityRow struct{ kind, match string }

// breadth orders the rows that match a key: by class, then within it.
type breadth [2]int

const (
	exactClass = iota
	blockClass
	patternClass
	everyoneClass
)

func (row identityRow) holds(key wire.UserKey) (breadth, bool) {
	value := map[string]string{
		"imsi": key.IMSI.String(), "msisdn": key.MSISDN.String(), "user": strings.ToLower(string(key.Name)),
	}[row.kind]
	match := strings.ToLower(row.match)
	stem, isPrefix := strings.CutSuffix(match, "*")
	from, to, isRange := strings.Cut(match, "-")
	_, domain, _ := strings.Cut(value, "@")
	switch {
	case match == "*":
		return breadth{everyoneClass}, value != ""
	case isPrefix && row.kind == "user":
		return breadth{patternClass, -len(stem)}, strings.HasPrefix(value, stem)
	case isPrefix:
		return breadth{blockClass, int(math.Pow10(len(value) - len(stem)))}, strings.HasPrefix(value, stem)
	case isRange:
		first, _ := strconv.Atoi(from)
		last, _ := strconv.Atoi(to)
		return breadth{blockClass, last - first + 1}, len(value) == len(from) && from <= value && value <= to
	case strings.HasPrefix(match, "@*."):
		return breadth{patternClass, -len(match[2:])}, strings.HasSuffix(domain, match[2:])
	case match[0] == '@':
		return breadth{patternClass, -len(match)}, domain == match[1:]
	default:
		return breadth{exactClass}, value == match
	}
}

func scanIdentities(rows []identityRow, key wire.UserKey) (lines []int) {
	least := breadth{everyoneClass + 1}
	for i, row := range rows {
		if own, holds := row.holds(key); holds && own == least {
			lines = append(lines, firstRowLine+i)
		} else if holds && slices.Compare(own[:], least[:]) < 0 {
			least, lines = own, []int{firstRowLine + i}
		}
	}
	return lines
}

// identities draws from few enough values that rows overlap and keys hit.
type identities struct{ *rand.Rand }

func (g identities) pick(words ...string) string { return words[g.IntN(len(words))] }

func (g identities) stem() string {
	return g.pick("001010000000", "00101000000", "208010000000", "999999999999")
}

func (g identities) number() string { return fmt.Sprintf("%s%03d", g.stem(), g.IntN(1000)) }

func (g identities) domain() string {
	return g.pick("", "a.", "b.a.", "ba.") + g.pick("isp.example", "ISP.example", "x")
}

func (g identities) name() string {
	return g.pick("al", "alice", "ALICE", "Éva", "éva", "bob.x", g.number()) + g.pick("", "@"+g.domain(), "@"+g.domain())
}

func (g identities) row() identityRow {
	kind, number, name := g.pick("imsi", "msisdn"), g.number(), []rune(g.name())
	stem, first := g.stem(), g.IntN(1000)
	last := min(999, first+[]int{0, 9, 9, 99, g.IntN(300)}[g.IntN(5)])
	return []identityRow{
		{kind, number},
		{kind, number[:len(number)-g.IntN(1+g.IntN(len(number)))] + "*"},
		{kind, fmt.Sprintf("%s%03d-%s%03d", stem, first, stem, last)},
		{"user", string(name)},
		{"user", string(name[:1+g.IntN(len(name))]) + "*"},
		{"user", g.pick("@", "@*.") + g.domain()},
		{g.pick(kind, "user"), "*"},
	}[g.IntN(7)]
}

func (g identities) key() wire.UserKey {
	number, _ := wire.ParseDigits(g.number())
	other, _ := wire.ParseDigits(g.number())
	return []wire.UserKey{
		{IMSI: number}, {MSISDN: number}, {IMSI: number, MSISDN: other}, {MSISDN: number, Name: []byte(g.name())},
		wire.UserKeyOf([]byte(g.name())),
	}[g.IntN(5)]
}

func TestIdentityTableAgreesWithALinearScan(t *testing.T) {
	checkSeeded(t, func(r *rapid.T) {
		draw := identities{rand.New(rand.NewPCG(rapid.Uint64().Draw(r, "seed"), 0))}
		rows := make([]identityRow, rapid.SampledFrom([]int{1, 10, 60, 300}).Draw(r, "rows"))
		var text strings.Builder
		for i := range rows {
			rows[i] = draw.row()
			fmt.Fprintf(&text, "%s,%s,%s\n", rows[i].kind, rows[i].match, targetOf(firstRowLine+i))
		}
		table, reports := load(t, LoadIdentityTable, identityHeader+text.String())
		if table.Len() != len(rows) {
			r.Fatalf("got %d rows and %q", table.Len(), reports)
		}
		for range 40 {
			key := draw.key()
			expectLines(r, &table.contents, fmt.Sprintf("%q", key),
				func(rows []Row) []Row { return table.Narrowest(key, rows) }, scanIdentities(rows, key))
		}
	})
}

func TestIndexesKeepEveryRowPastTheirChunks(t *testing.T) {
	testkit.Slow(t)
	const numbers, names = (1 << shardBits) * chunkItems * 5 / 4, 60_000
	var hashes hashIndex
	for i := range uint64(numbers) {
		hashes.add(1e15+i/2, packedRow(i))
	}
	hashes.build()
	var rows []Row
	for i := range uint64(numbers / 2) {
		rows = hashes.rows(1e15+i, rows[:0])
		if !slices.Equal(rows, []Row{packedRow(2 * i).unpack(), packedRow(2*i + 1).unpack()}) {
			t.Fatalf("number %d: got %v", i, rows)
		}
	}
	var users nameIndex
	for i := range packedRow(names) {
		users.add(fmt.Appendf(nil, "User%d", i), 1<<rowBits-1-i)
	}
	users.build()
	for i := range packedRow(names) {
		rows = users.rows(fmt.Appendf(nil, "uSER%d", i), rows[:0])
		if !slices.Equal(rows, []Row{(1<<rowBits - 1 - i).unpack()}) {
			t.Fatalf("user %d: got %v", i, rows)
		}
	}
}

func TestTheWidestNumbersAndRowsAreKept(t *testing.T) {
	keyOf := func(i uint64) uint64 { return 10 + i%2*(2e15-20_000) + i }
	var hashes hashIndex
	for i := range uint64(10_000) {
		hashes.add(keyOf(i), 1<<rowBits-1-packedRow(i))
	}
	hashes.build()
	for i := range uint64(10_000) {
		if rows := hashes.rows(keyOf(i), nil); !slices.Equal(rows, []Row{(1<<rowBits - 1 - packedRow(i)).unpack()}) {
			t.Fatalf("number %d: got %v", keyOf(i), rows)
		}
	}
}

func TestUsersAreFoundAndListedWithMoreDomainsThanAreShared(t *testing.T) {
	longest := strings.Repeat("a", wire.MaxNameLength)
	names := []string{longest, "a", "a@", "a@b@c", "a@c"}
	for i := range maxSharedDomains + 100 {
		names = append(names, fmt.Sprintf("a@%d.example", i))
		if i == 200 {
			names = append(names, longest[2:]+"@d")
		}
	}
	table, reports := load(t, LoadIdentityTable, identityHeader+"user,"+strings.Join(names, ",t\nuser,")+",t\n")
	entries := table.Entries(Filter{}, len(names)+1)
	if len(reports) > 0 || len(entries) != len(names) {
		t.Fatalf("got %d rows, want %d; reports: %q", len(entries), len(names), reports)
	}
	for i, name := range names {
		rows := table.Narrowest(wire.UserKey{Name: []byte(strings.ToUpper(name))}, nil)
		if _, listed := entries[i].Key.Cells(); listed != name || !slices.Equal(rows, []Row{{Line: firstRowLine + i}}) {
			t.Fatalf("%s: listed as %s, and found as %v", name, listed, rows)
		}
	}
	if rows := table.Narrowest(wire.UserKey{Name: []byte("a@other.example")}, nil); len(rows) > 0 {
		t.Errorf("a user of another domain has the rows %v", rows)
	}
}

func msisdnKey(text string) wire.UserKey {
	number, _ := wire.ParseDigits(text)
	return wire.UserKey{MSISDN: number}
}

func userKey(name string) wire.UserKey { return wire.UserKeyOf([]byte(name)) }

func TestSpellingsOfAMatchAreFoundWithoutAllocating(t *testing.T) {
	for row, keys := range map[string]struct{ hit, miss wire.UserKey }{
		`IMSI,="001010000000001"`:                  {userKey("001010000000001@isp.example"), userKey("01010000000001")},
		"imsi,001 01*":                             {userKey("001019999999999"), msisdnKey("001019999999999")},
		"imsi,*":                                   {userKey("208010000000001"), userKey("alice")},
		"Msisdn,+1 555-010-0001":                   {msisdnKey("15550100001"), msisdnKey("1555010000")},
		"msisdn,+1 555-*":                          {msisdnKey("15550100001"), msisdnKey("155")},
		"msisdn,5550100-5550199":                   {msisdnKey("5550199"), msisdnKey("55501000")},
		"msisdn,+1 555-010-0000 - +1 555-019-9999": {msisdnKey("15550150000"), msisdnKey("15550200000")},
		"msisdn,15550100000 to 15550199999":        {msisdnKey("15550100000"), msisdnKey("15550099999")},
		"user,sip:Éva@ims.example":                 {userKey("SIPS:éva@IMS.example"), userKey("éva@ims")},
		"user,al*":                                 {userKey("Alice"), userKey("a")},
		"user,*@isp.example":                       {userKey("a@ISP.example"), userKey("a@x.isp.example")},
		"user,*.isp.example":                       {userKey("a@x.isp.example"), userKey("a@isp.example")},
	} {
		table, reports := load(t, LoadIdentityTable, identityHeader+row+",a\n"+row+",b\n")
		rows := make([]Row, 0, 4)
		count := testing.AllocsPerRun(20, func() { rows = table.Narrowest(keys.miss, table.Narrowest(keys.hit, rows[:0])) })
		if count != 0 || !slices.Equal(rows, []Row{{0, 2}, {1, 3}}) ||
			len(table.Narrowest(keys.miss, nil)) > 0 || len(reports) > 0 {
			t.Errorf("%s: %v allocations, rows %v, reports %q", row, count, rows, reports)
		}
	}
}

func TestEveryBadIdentityRowIsReported(t *testing.T) {
	expectReports(t, LoadIdentityTable, identityHeader, "user,alice,a", []badRow{
		{"imei,1,a", `type: "imei" is not a type of identity: expected imsi, msisdn or user`},
		{"imsi,00101x,a", `match: "00101x" is not an IMSI: expected 6 to 15 digits`},
		{
			"imsi,2.0801E+14,a",
			`match: "2.0801E+14" has lost its digits to a spreadsheet's scientific notation: expected every digit`,
		},
		{
			"imsi,1010000000001,a",
			`match: "1010000000001" is an IMSI that has lost its leading zeros: expected all its digits, as in 001010000000001`,
		},
		{"imsi,0x*,a", `match: "0x*" is not a prefix: expected 1 to 15 digits and then "*"`},
		{"imsi,310260,a", `warning: match: "310260" matches only IMSIs of exactly 6 digits: a prefix ends in "*"`},
		{"msisdn,0301234567,a", `warning: match: "0301234567" starts with 0`},
		{"msisdn,1555*0001,a", `match: "1555*0001" is not an E.164 number: expected`},
		{"msisdn,15550100000-99,a", `match: "15550100000-99" is not a range: expected both ends in full`},
		{"msisdn,15550199999-15550100000,a", `match: "15550199999-15550100000" is not a range: expected the lower number first`},
		{"msisdn,+49301-23456,a", `match: "+49301-23456" may be a range or one number: expected`},
		{"user,a*b,a", `match: "a*b" is not a user: expected a name`},
		{"user,@,a", `match: "@" is not a user: expected a name`},
		{"user,@a@b,a", `match: "@a@b" is not a user: expected a name`},
		{"user,,a", "match: the cell is empty: expected a value"},
	})
}
