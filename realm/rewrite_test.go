package realm

import (
	"slices"
	"strings"
	"testing"
)

func TestRowsThatRewriteAlikeShareATarget(t *testing.T) {
	table, reports := load(t, LoadIdentityTable, `type,match,target,set_destination_realm,set_address_realm
user,a,hss,,
user,b,hss,east.example,
user,c,HSS,EAST.example,
user,d,hss,,east.example
user,e,hss,,EAST.example
user,f,HSS
`)
	var got []Rewrite
	for _, name := range strings.Fields("a b c d e f") {
		var rewrite Rewrite
		if own := table.Rewrite(table.Narrowest(userKey(name), nil)[0].Target); own != nil {
			rewrite = *own
		}
		got = append(got, rewrite)
	}
	want := []Rewrite{{}, {"east.example", ""}, {"east.example", ""}, {"", "east.example"}, {"", "EAST.example"}, {}}
	if !slices.Equal(got, want) || len(table.Targets()) != 4 || len(reports) > 0 {
		t.Errorf("rewrites %v, targets %v, reports %v", got, table.Targets(), reports)
	}
}

func TestEveryBadRewriteIsReported(t *testing.T) {
	table, reports := load(t, LoadAddressTable, `range,target,set_destination_realm,set_address_realm
192.0.2.1,clf,east example,
192.0.2.2,clf,east example,
192.0.2.3,clf,,*
192.0.2.4,clf,east.example,vpn a
`)
	want := []string{"2: set_destination_realm", "3: set_destination_realm", "4: set_address_realm"}
	if table.Len() != 1 || !slices.EqualFunc(reports, want, strings.Contains) {
		t.Errorf("%d rows, with the reports %q", table.Len(), reports)
	}
}
