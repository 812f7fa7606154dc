package agent

import (
	"net/netip"
	"slices"
)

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
