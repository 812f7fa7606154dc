package routing

import (
	"fmt"
	"slices"

	"github.com/secant-dra/secant/wire"
)

// Explanation is a decision with its reasons, for people. Route fills it in.
type Explanation struct {
	Route      string          `json:"route,omitempty"`
	Action     Action          `json:"action,omitempty"`
	Mode       Mode            `json:"mode,omitempty"`
	Key        string          `json:"key,omitempty"` // the last key that was looked up
	Rows       []Row           `json:"rows,omitempty"`
	Candidates []wire.Identity `json:"candidates,omitempty"`
	// Result and Message are set when the agent refuses the request, or answers a CER, DWR or DPR.
	Result  wire.Result `json:"result,omitempty"`
	Message string      `json:"message,omitempty"`
	// Reasons tells each step in order: routes that did not match, and servers that were left out.
	Reasons []string `json:"reasons"`
}

// Row is a row of a table that a lookup chose.
type Row struct {
	Table  string `json:"table"`
	File   string `json:"file"`
	Line   int    `json:"line"`
	Target string `json:"target"`
	// Source is "file", or "api" for a row that has no File and no Line.
	Source string `json:"source"`
}

func (q *query) explain(format string, args ...any) {
	q.why.Reasons = append(q.why.Reasons, fmt.Sprintf(format, args...))
}

// conclude adds the outcome to the reasons.
func (why *Explanation) conclude(d *Decision) {
	why.Route = d.Route
	if d.Refusal != nil {
		why.Result, why.Message = d.Refusal.Result, d.Refusal.Message
		return
	}
	why.Action, why.Mode = d.Action, d.Mode
	for _, candidate := range d.Candidates {
		why.Candidates = append(why.Candidates, candidate.Origin().Host)
	}
	d.explainMates(why)
}

// explainMates adds the mates that would stand in for candidates that are down now.
func (d *Decision) explainMates(why *Explanation) {
	note := func(mate *Node, reason string) {
		host := mate.Origin().Host
		why.Reasons = append(why.Reasons, "the mate "+string(host)+" is asked "+reason)
		if !slices.Contains(why.Candidates, host) {
			why.Candidates = append(why.Candidates, host)
		}
	}
	if d.Action == Redirect {
		return
	}
	for _, server := range d.Candidates {
		if d.Action != Fanout || server.link() != nil {
			continue
		}
		for path, found := d.ViaMate(server, ""); found; path, found = d.ViaMate(server, path.Mate.server.Identity) {
			note(path.Mate, "for "+string(server.server.Identity))
		}
	}
	for path, step, found := d.pathFrom(len(d.Candidates)); found; path, step, found = d.pathFrom(step) {
		if path.Mate == nil {
			note(path.Server, "last, to route the request itself")
		} else {
			note(path.Mate, "last, for "+string(path.Server.server.Identity))
		}
	}
}

func (q *query) explainMatch(route *route) {
	q.explain("route %s matches: %s", route.Name, route.Action)
	if route.FollowRedirects {
		q.explain("route %s follows redirects to configured peers", route.Name)
	}
	if route.table == nil {
		return
	}
	for _, row := range q.decision.rows {
		chosen := Row{Table: q.table.Name, File: q.table.File, Line: row.Line, Target: q.table.names[row.Target].Name, Source: "file"}
		place := fmt.Sprintf("%s:%d", chosen.File, chosen.Line)
		if row.Line == 0 {
			chosen.File, chosen.Source, place = "", "api", "a row added to table "+chosen.Table+" through the API"
		}
		q.why.Rows = append(q.why.Rows, chosen)
		q.explain("%s sends %s to %s", place, q.why.Key, chosen.Target)
		rewrite := q.table.rewrites[row.Target]
		if rewrite == nil || route.Action == Redirect || route.Action == Reject {
			continue
		}
		if rewrite.DestinationRealm != "" {
			q.explain("%s sets Destination-Realm to %q", place, rewrite.DestinationRealm)
		}
		if rewrite.AddressRealm != "" {
			q.explain("%s sets Address-Realm to %q", place, rewrite.AddressRealm)
		}
	}
}
