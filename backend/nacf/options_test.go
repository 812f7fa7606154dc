package nacf

import (
	"strings"
	"testing"

	"github.com/secant-dra/secant/wire/ne"
)

func TestAFaultInTheFileIsNamedWithItsLine(t *testing.T) {
	for _, c := range []struct {
		row, want string
		warning   bool
	}{
		{"192.0.2.300,line-2,,", "192.0.2.300", false},
		{"198.51.100.0/24,line-2,,", "IPv4 network", false},
		{"192.0.2.2,,,", "logical_access_id", false},
		{"192.0.2.2,line-2,9-1,", "9-1", false},
		{"192.0.2.2,line-2,,soon", "soon", false},
		{"192.0.2.1,line-2,,", "also bound on line 2", false},
		{"192.0.2.1,line-2,20-30,", "also bound on line 2", false},
		{"192.0.2.1,line-2,1-10,", "also bound on line 2", false},
		{"192.0.2.1,line-1,10-20,", "repeats line 2", true},
		{"192.0.2.1,line-2,,2001-01-01", "has passed", true},
	} {
		loaded, problems := load(t, options{}, header+"192.0.2.1,line-1,10-20,\n"+c.row+"\n")
		if len(loaded.listed) != 1 || len(problems) != 1 ||
			problems[0].Line != 3 || problems[0].Warning != c.warning || !strings.Contains(problems[0].String(), c.want) {
			t.Errorf("%s: got %d bindings and %v, want %q on line 3", c.row, len(loaded.listed), problems, c.want)
		}
	}
}

func TestACLFThatCannotBeAddressedIsRefused(t *testing.T) {
	for want, settings := range map[string]options{
		"names no CLF": {CLF: &destination{}},
		"a2 requires":  {CLF: &destination{Realm: realm}, Interface: ne.A2},
		"is this NACF": {CLF: &destination{Host: ourNACF}},
	} {
		_, problems := load(t, settings, header+"192.0.2.1,line-1,,\n")
		if len(problems) != 1 || problems[0].Warning || !strings.Contains(problems[0].Message, want) {
			t.Errorf("got %v, want %q", problems, want)
		}
	}
}
