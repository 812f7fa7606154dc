package agent

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/secant-dra/secant/agent/internal/tablerows"
	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// maxCovering bounds a Coverage, whose overlaps grow with the square of its ranges.
const maxCovering = 256

// Coverage is the ranges of a table that hold an address, or any address of a prefix.
type Coverage struct {
	Table        string     `json:"table"`
	Address      string     `json:"address"`
	Last         netip.Addr `json:"last,omitzero"` // of a prefix, which begins at Address
	AddressRealm string     `json:"address_realm,omitempty"`
	// OtherRealms are the address realms that have such ranges, if the key names none or finds nothing in its own.
	OtherRealms []string `json:"other_realms,omitempty"`
	// Ranges are those that a fan-out would ask: narrowest first for an address, and lowest first for a prefix.
	Ranges []CoveringRange `json:"ranges"`
	// Omitted counts the ranges that are left out, after the first 256.
	Omitted int `json:"omitted,omitempty"`
	// Overlaps are the stretches that two or more of Ranges hold, lowest first.
	Overlaps []Overlap `json:"overlaps"`
}

// CoveringRange is a row of an address table.
type CoveringRange struct {
	AddressRealm string     `json:"address_realm"` // or "*"
	Range        string     `json:"range"`
	First        netip.Addr `json:"first"`
	Last         netip.Addr `json:"last"`
	Target       string     `json:"target"`
	Source       string     `json:"source"` // "file" or "api"
	File         string     `json:"file,omitempty"`
	Line         int        `json:"line,omitempty"`
	// Chosen is set for the rows that every action but fanout takes, for some of the addresses.
	Chosen bool `json:"chosen"`
}

// Overlap is a stretch of addresses that the same ranges hold throughout.
type Overlap struct {
	First  netip.Addr `json:"first"`
	Last   netip.Addr `json:"last"`
	Ranges []int      `json:"ranges"` // indexes into Coverage.Ranges
}

// Coverage says which ranges of an address table hold any address of the key, and where they overlap.
func (a *Agent) Coverage(table string, key wire.AddressKey) (Coverage, error) {
	rows := a.plan.Load().router.Table(table)
	refuse := func(key, message string) (Coverage, error) {
		return Coverage{}, &dataset.InvalidError{Problems: []input.Problem{{Key: key, Message: message}}}
	}
	switch {
	case rows == nil:
		return Coverage{}, fmt.Errorf("table %q: %w", table, dataset.ErrNotFound)
	case !a.tables.IsOpen():
		return Coverage{}, tablerows.ErrUnread
	case rows.Kind != routing.AddressTable:
		return refuse("table", rows.Name+" is an identity table: expected one of addresses")
	case !key.Prefix.IsValid():
		return refuse("address", "missing: expected an address, such as 192.0.2.10")
	}
	first, last := key.Prefix.Masked().Addr(), realm.LastAddress(key.Prefix)
	coverage := Coverage{Table: rows.Name, Address: first.String(), AddressRealm: string(key.Realm), Ranges: []CoveringRange{}}
	var entries []realm.Entry
	if key.Prefix.IsSingleIP() {
		covering := rows.ByAddress(key, routing.Fanout, nil)
		coverage.Omitted = max(len(covering)-maxCovering, 0)
		entries = tablerows.Entries(rows, covering[:len(covering)-coverage.Omitted])
	} else {
		coverage.Last = last
		entries, coverage.Omitted = overlapping(rows, first, last, coverage.AddressRealm)
	}
	if len(key.Realm) == 0 || len(entries) == 0 {
		coverage.OtherRealms = realmsWith(rows, first, last)
	}
	chosen := chosenWithin(rows, key, entries)
	for _, entry := range entries {
		each := CoveringRange{Target: entry.Target, Source: string(tablerows.SourceOf(entry))}
		each.Line, each.Chosen = entry.Line, chosen[entry]
		each.AddressRealm, each.Range = entry.Key.Cells()
		each.First, each.Last = entry.Key.Range()
		if entry.Line > 0 {
			each.File = rows.File
		}
		coverage.Ranges = append(coverage.Ranges, each)
	}
	coverage.Overlaps = overlaps(coverage.Ranges)
	return coverage, nil
}

// anyRealm is the address realm of a row that applies in all.
const anyRealm = "*"

// overlapping returns the first rows that apply in the address realm, sorted, and the number of the others.
func overlapping(rows *routing.Rows, first, last netip.Addr, addressRealm string) (entries []realm.Entry, omitted int) {
	for entry := range tablerows.Overlapping(rows, first, last) {
		switch scope, _ := entry.Key.Cells(); {
		case scope != anyRealm && !addressrealm.Equal(scope, addressRealm):
		case len(entries) < maxCovering:
			entries = append(entries, entry)
		default:
			omitted++
		}
	}
	slices.SortStableFunc(entries, func(a, b realm.Entry) int {
		aFirst, aLast := a.Key.Range()
		bFirst, bLast := b.Key.Range()
		return cmp.Or(aFirst.Compare(bFirst), bLast.Compare(aLast))
	})
	return entries, omitted
}

// realmsWith returns the address realms that have a row for any of these addresses.
func realmsWith(rows *routing.Rows, first, last netip.Addr) []string {
	found := map[string]bool{}
	for entry := range tablerows.Overlapping(rows, first, last) {
		if scope, _ := entry.Key.Cells(); scope != anyRealm {
			found[scope] = true
		}
		if len(found) == maxCovering {
			break
		}
	}
	return slices.Sorted(maps.Keys(found))
}

// chosenWithin looks up each address of the key at which the choice among these rows can change.
func chosenWithin(rows *routing.Rows, key wire.AddressKey, entries []realm.Entry) map[realm.Entry]bool {
	edges := []netip.Addr{key.Prefix.Masked().Addr()}
	for _, entry := range entries {
		first, last := entry.Key.Range()
		edges = append(edges, first, last.Next())
	}
	chosen := map[realm.Entry]bool{}
	for _, edge := range edges {
		if !key.Prefix.Contains(edge) {
			continue
		}
		at := wire.AddressKey{Prefix: netip.PrefixFrom(edge, edge.BitLen()), Realm: key.Realm}
		for _, entry := range tablerows.Entries(rows, rows.ByAddress(at, routing.Proxy, nil)) {
			chosen[entry] = true
		}
	}
	return chosen
}

func overlaps(ranges []CoveringRange) []Overlap {
	var starts []netip.Addr
	var end netip.Addr
	for _, each := range ranges {
		starts = append(starts, each.First)
		if after := each.Last.Next(); after.IsValid() {
			starts = append(starts, after)
		} else {
			end = each.Last
		}
	}
	slices.SortFunc(starts, netip.Addr.Compare)
	starts = slices.Compact(starts)
	found := []Overlap{}
	for i, first := range starts {
		stretch := Overlap{First: first, Last: end}
		if i+1 < len(starts) {
			stretch.Last = starts[i+1].Prev()
		}
		for index, each := range ranges {
			if !first.Less(each.First) && !each.Last.Less(first) {
				stretch.Ranges = append(stretch.Ranges, index)
			}
		}
		if len(stretch.Ranges) > 1 {
			found = append(found, stretch)
		}
	}
	return found
}
