package csvfile

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/input"
)

func rowOf(cell string) *Row {
	return &Row{
		header: header{names: []string{"c"}, positions: []int{0}},
		path:   "file.csv", line: 7, cells: [][]byte{[]byte(cell)}, problems: input.NewProblems(),
	}
}

// expectCells takes the spellings of each value, and the cells refused for each cause.
func expectCells[T any](t *testing.T, get func(*Row, string) (T, bool), values, causes map[string][]string) {
	t.Helper()
	for want, cells := range values {
		for _, cell := range cells {
			row := rowOf(cell)
			if got, ok := get(row, "c"); !ok || fmt.Sprint(got) != want || row.Failed() {
				t.Errorf("%q: got %v and %q, want %s", cell, got, row.problems.All(), want)
			}
		}
	}
	for cause, cells := range causes {
		for _, cell := range cells {
			row := rowOf(cell)
			got, ok := get(row, "c")
			report := fmt.Sprint(row.problems.All())
			placed := strings.HasPrefix(report, "[file.csv:7: c: "+strconv.Quote(cell))
			if ok || !row.Failed() || !placed || !strings.Contains(report, cause) || !strings.Contains(report, "expected") {
				t.Errorf("%q: got %v and %s, want %q", cell, got, report, cause)
			}
		}
	}
	empty := rowOf("")
	if _, ok := get(empty, "c"); ok || empty.Failed() {
		t.Error("an empty cell is neither a value nor a fault")
	}
}

func TestIMSI(t *testing.T) {
	expectCells(t, (*Row).IMSI, map[string][]string{
		"001010000000001": {"001010000000001", "001 01 0000000001", "001-01-0000000001"},
		"208010000000001": {"208010000000001.0", "208010000000001,00", "208,010,000,000,001"},
	}, map[string][]string{
		"scientific notation":    {"2.0801E+14", "2,0801E+14", "1e15"},
		"lost its leading zeros": {"1010000000001", "1010000000001.0"},
		"is not an IMSI": {
			"20801", "2080100000000012", "+208010000000001", "20801x000000001", "208010000.5", "-208010000000001",
		},
	})
}

func TestMSISDN(t *testing.T) {
	expectCells(t, (*Row).MSISDN, map[string][]string{
		"15550100001": {
			"15550100001", "+1 555-010-0001", "+1 (555) 010-0001", "(+1) 555.010.0001", "tel:+1-555-010-0001", "15550100001.0",
		},
		"442079460000": {"+44 (0)20 7946 0000"},
	}, map[string][]string{
		"scientific notation":    {"1.55501E+10"},
		"is not an E.164 number": {"+", "555-CALL", "1555010000112345", "15550100001-"},
	})
}

func TestAddresses(t *testing.T) {
	expectCells(t, (*Row).Prefix, map[string][]string{
		"192.0.2.0/24": {
			"192.0.2.0/24", "192.0.2.0 / 24", "192.0.2.0/255.255.255.0", "192.0.2.0 255.255.255.0", "::ffff:192.0.2.0/120",
		},
		"192.0.2.10/32":  {"192.0.2.10", "192.0.2.10/24", "192.000.002.010"},
		"2001:db8::/48":  {"2001:DB8:0::/48"},
		"2001:db8::/128": {"[2001:db8::]"},
	}, map[string][]string{
		"is not an address": {"192.0.2", "192.0.2.256", "192.0.2.010", "fe80::1%eth0", "192.0.2.1:80"},
		"has a bad mask":    {"192.0.2.0/33", "192.0.2.0/", "192.0.2.0/255.0.255.0", "192.0.2.0 0.0.0.255", "2001:db8::/255.0.0.0"},
	})
	expectCells(t, (*Row).Addr,
		map[string][]string{"192.0.2.7": {"192.0.2.7/32", "192.0.2.7 255.255.255.0"}},
		map[string][]string{"is a network": {"192.0.2.0/24"}})
}

func TestTimes(t *testing.T) {
	get := func(row *Row, column string) (string, bool) {
		parsed, ok := row.Time(column)
		return parsed.Format(time.RFC3339), ok
	}
	expectCells(t, get, map[string][]string{
		"2027-03-04T00:00:00Z": {
			"2027-03-04", "2027/3/4", "20270304", "4.3.2027", "04.03.27", "4 March 2027", "04-Mar-27", "Thursday, March 4th, 2027",
		},
		"2027-03-24T00:00:00Z": {"24/03/2027", "3/24/2027"},
		"2027-03-04T15:30:00Z": {
			"2027-03-04T15:30:00Z", "2027-03-04 15:30", "2027-03-04T15:30:00", "2027-03-04 16:30:00 +01:00", "Mar 4, 2027 3:30 pm",
			"Thu, 04 Mar 2027 15:30:00 GMT", "Thu Mar  4 15:30:00 UTC 2027", "1804174200", "1804174200000",
		},
	}, map[string][]string{
		"is ambiguous":     {"03/04/2027", "03-04-2027 15:30", "27-03-04"},
		"is not a date":    {"2027-02-30", "46450", "soon", "March 2027"},
		"bad time or zone": {"2027-03-04 25:00", "2027-03-04 15:30 CST"},
	})
}

func TestNumbersAndSwitches(t *testing.T) {
	expectCells(t, (*Row).Float,
		map[string][]string{"-2.2945": {"-2.2945", "-2,2945", "\u22122.2945°"}},
		map[string][]string{"is not a number": {"NaN", "Inf", "1,234.5", "0x1p2", "1_0", "48 N"}})
	expectCells(t, (*Row).Uint32,
		map[string][]string{"10": {"10", "010", "0xA", "10.0", "10,00"}},
		map[string][]string{"is not a whole number": {"-1", "4294967296", "1.000", "1,000", "1.5"}})
	expectCells(t, (*Row).Bool,
		map[string][]string{"true": {"TRUE", "Yes", "1", "WAHR"}, "false": {"False", "n", "0", "off"}},
		map[string][]string{"is not a truth value": {"maybe", "2"}})
}

func TestList(t *testing.T) {
	if got := fmt.Sprintf("%q", rowOf("a, b;c|d\n10 - 20").List("c")); got != `["a" "b" "c" "d" "10-20"]` {
		t.Errorf("got %s", got)
	}
}

func TestBareDecimalCommaIsNotTakenForTwoCells(t *testing.T) {
	for text, refused := range map[string]bool{"-48,85,2,29,,": true, "48,2,,": false, "48.85,2,,,": false} {
		row := rowOf("")
		row.separator, row.width, row.cells = ',', 4, bytes.Split([]byte(text), []byte(","))
		if _, ok := row.Float("c"); ok == refused || row.Failed() != refused {
			t.Errorf("%s: got %q", text, row.problems.All())
		}
	}
}
