package agent

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/secant-dra/secant/agent/internal/tablerows"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// maxCovering bounds a Coverage, whose overlaps grow with the square of its ranges.
const maxCovering = 256

// Coverage is the ranges of a table that hold one address.
type Coverage struct {
	Table        string `json:"table"`
	Address      string `json:"address"`
	AddressRealm string `json:"address_realm,omitempty"`
	// Ranges are those that a fan-out would ask, narrowest first.
	Ranges []CoveringRange `json:"ranges"`
	// Omitted counts the wider ranges that are left out, after the first 256.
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
	// Chosen is set for the rows that every action but fanout takes.
	Chosen bool `json:"chosen"`
}

// Overlap is a stretch of addresses that the same ranges hold throughout.
type Overlap struct {
	First  netip.Addr `json:"first"`
	Last   netip.Addr `json:"last"`
	Ranges []int      `json:"ranges"` // indexes into Coverage.Ranges
}

// Coverage says which ranges of an address table hold the key, and where they overlap.
func (a *Agent) Coverage(table string, key wire.AddressKey) (Coverage, error) {
	rows := a.plan.Load().router.Table(table)
	refuse := func(key, message string) (Coverage, error) {
		return Coverage{}, &dataset.InvalidError{Problems: []input.Problem{{Key: key, Message: message}}}
	}
	switch {
	case rows == nil:
		return Coverage{}, fmt.Errorf("table %q: %w", table, dataset.ErrNotFound)
	case rows.Kind != routing.AddressTable:
		return refuse("table", rows.Name+" is an identity table: expected one of addresses")
	case !key.Prefix.IsValid():
		return refuse("address", "missing: expected an address, such as 192.0.2.10")
	}
	covering, chosen := rows.ByAddress(key, routing.Fanout, nil), rows.ByAddress(key, routing.Proxy, nil)
	coverage := Coverage{
		Table: rows.Name, Address: key.Prefix.Masked().Addr().String(), AddressRealm: string(key.Realm),
		Ranges: []CoveringRange{}, Omitted: max(len(covering)-maxCovering, 0),
	}
	for i, entry := range tablerows.Entries(rows, covering[:len(covering)-coverage.Omitted]) {
		each := CoveringRange{Target: entry.Target, Source: string(tablerows.SourceOf(entry))}
		each.Line, each.Chosen = entry.Line, slices.Contains(chosen, covering[i])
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
