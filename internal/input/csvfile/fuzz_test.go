package csvfile

import (
	"encoding/csv"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

func FuzzAFileIsReadInOrderOrRefusedWithACause(f *testing.F) {
	for _, seed := range []string{
		"imsi,mme_name,city\n00101,a,\"K\xf6ln\n\"\"x\"\n# note\n", "sep=;\r\nIMSI;MME name\r=\"001\";'+1\r",
		"title\n\nimsi\tmme_name\n#N/A\tb\tc",
		"\xff\xfei\x00m\x00s\x00i\x00,\x00m\x00m\x00e\x00_\x00n\x00a\x00m\x00e\x00\n\x001\x00,\x00a\x00",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		rows, lines, reports := read(t, text)
		if !slices.IsSorted(lines) || len(slices.Compact(lines)) != len(rows) {
			t.Fatalf("the rows are on lines %v", lines)
		}
		for _, each := range slices.Concat(rows, reports) {
			if !utf8.ValidString(each) || each == "" || each[0] == '|' {
				t.Fatalf("got %q", each)
			}
		}
	})
}

func FuzzCellsAgreeWithEncodingCSV(f *testing.F) {
	f.Add("a,b", "say \"x\"\nagain", "")
	f.Fuzz(func(t *testing.T, a, b, c string) {
		cells := []string{a, b, c}
		var text strings.Builder
		if err := csv.NewWriter(&text).WriteAll([][]string{cells}); err != nil {
			t.Fatal(err)
		}
		var got record
		if size := got.parse([]byte(text.String()), ','); size != text.Len() || got.fault != "" || len(got.cells) != len(cells) {
			t.Fatalf("%q is read up to %d as %q: %s", text.String(), size, got.cells, got.fault)
		}
		for i, cell := range cells {
			want := unprotect(trim([]byte(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(cell))))
			if string(got.cells[i]) != string(want) {
				t.Fatalf("got %q, want %q", got.cells[i], want)
			}
		}
	})
}

func FuzzValuesAgreeWithTheStandardLibrary(f *testing.F) {
	for _, seed := range []string{
		"192.0.2.0/24", "192.000.002.001 255.255.255.0", "[2001:db8::1]", "2026-03-04T05:06:07+01:00",
		"4 Mar 2026 5:06 pm", "31.12.2026",
		"+44 (20) 7946-0000", "001010000000001", "1.0101E+13", "-48,85", "0x10", "1,024",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		text = string(trim([]byte(text)))
		if text == "" {
			return // a row gives no such cell
		}
		agrees(t, text, ParsePrefix, netip.ParsePrefix, func(a, b netip.Prefix) bool {
			return a == b || b.Addr().Is4In6()
		}, netip.Prefix.String)
		agrees(t, text, ParseAddr, netip.ParseAddr, func(a, b netip.Addr) bool {
			return a == b.Unmap().WithZone("")
		}, netip.Addr.String)
		agrees(t, text, parseTime, func(s string) (time.Time, error) { return time.Parse(time.RFC3339, s) }, time.Time.Equal,
			func(v time.Time) string { return v.Format(time.RFC3339Nano) })
		agrees(t, text, parseFloat, func(s string) (float64, error) { return strconv.ParseFloat(s, 64) },
			func(a, b float64) bool { return a == b && !math.IsInf(a, 0) }, func(v float64) string {
				return strconv.FormatFloat(v, 'f', -1, 64)
			})
		if value, err := parseUint32(text); err == nil && allDigits(text) && fmt.Sprintf("%0*d", len(text), value) != text {
			t.Errorf("the number is %d", value)
		}
		if imsi, err := ParseIMSI(text); err == nil && allDigits(text) && imsi.String() != text {
			t.Errorf("the IMSI is %v", imsi)
		}
		if number, err := ParseMSISDN(text); err == nil &&
			(number.Len() == 0 || allDigits(text) && !strings.HasSuffix(text, number.String())) {
			t.Errorf("the MSISDN is %v", number)
		}
	})
}

// agrees checks that what both parsers take has one value, and that our value can be printed and read again.
func agrees[V any](t *testing.T, text string, ours, theirs func(string) (V, error), same func(V, V) bool, show func(V) string) {
	t.Helper()
	got, err := ours(text)
	if err != nil {
		return
	}
	if want, err := theirs(text); err == nil && !same(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if again, err := ours(show(got)); err != nil || !same(got, again) {
		t.Errorf("%v comes back as %v, %v", got, again, err)
	}
}
