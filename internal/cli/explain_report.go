package cli

import (
	"bufio"
	"fmt"
	"slices"
	"strings"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/internal/diameter/capture"
	"github.com/secant-dra/secant/internal/diameter/render"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

type explainReport struct {
	Request requestSummary `json:"request"`
	agent.Explanation
}

type requestSummary struct {
	Frame            int           `json:"frame,omitempty"`
	Source           string        `json:"source,omitempty"`
	Destination      string        `json:"destination,omitempty"`
	Command          string        `json:"command"`
	Application      string        `json:"application"`
	OriginHost       wire.Identity `json:"origin_host,omitempty"`
	DestinationHost  wire.Identity `json:"destination_host,omitempty"`
	DestinationRealm wire.Realm    `json:"destination_realm,omitempty"`
}

func newExplainReport(message capture.Message, why agent.Explanation) explainReport {
	frame, envelope := message.Frame, codec.EnvelopeOf(message.Frame)
	summary := requestSummary{
		Frame: message.Number, Command: frame.Command().String(), Application: frame.Application().String(),
		OriginHost:      codec.Reader(frame.AVPs()).Origin().Host,
		DestinationHost: envelope.DestinationHost, DestinationRealm: envelope.DestinationRealm,
	}
	if message.Source.IsValid() {
		summary.Source, summary.Destination = message.Source.String(), message.Destination.String()
	}
	return explainReport{summary, why}
}

// printExplanations gives each note once, however many requests it applies to.
func printExplanations(out *bufio.Writer, reports []explainReport) error {
	section := func(heading string, lines ...string) {
		for _, line := range lines {
			fmt.Fprintf(out, "%-11s %s\n", heading, render.Escape(line))
			heading = ""
		}
	}
	noted := map[string]bool{"": true}
	for i, r := range reports {
		if i > 0 {
			fmt.Fprintln(out)
		}
		if r.Request.Source != "" {
			section("Frame", fmt.Sprintf("%d, from %s to %s", r.Request.Frame, r.Request.Source, r.Request.Destination))
		} else if r.Request.Frame != 0 {
			section("Frame", fmt.Sprint(r.Request.Frame))
		}
		section("Request", r.Request.String())
		if r.Peer != "" {
			section("Link", string(r.Peer))
		}
		section("Policies", r.policyLines()...)
		section("Routing", r.Reasons...)
		if r.Key != "" {
			section("Key", r.Key)
		}
		section("Candidates", r.candidateLines()...)
		section("Outcome", r.outcome())
		for _, note := range r.Notes {
			if !noted[note] {
				section("Note", note)
			}
			noted[note] = true
		}
	}
	return out.Flush()
}

func (s requestSummary) String() string {
	text := fmt.Sprintf("%s (%s)", s.Command, s.Application)
	if s.OriginHost != "" {
		text += " from " + string(s.OriginHost)
	}
	if s.DestinationHost != "" {
		text += " for host " + string(s.DestinationHost)
	}
	if s.DestinationRealm != "" {
		text += " to realm " + string(s.DestinationRealm)
	}
	return text
}

func (r explainReport) policyLines() (lines []string) {
	for _, step := range r.Policies {
		switch {
		case step.WhyNot != "":
			lines = append(lines, "policy "+step.Policy+" does not match: "+step.WhyNot)
		case len(step.Effects) == 0:
			lines = append(lines, "policy "+step.Policy+" matches")
		default:
			lines = append(lines, "policy "+step.Policy+" matches, and "+strings.Join(step.Effects, "; "))
		}
	}
	return lines
}

func (r explainReport) candidateLines() (lines []string) {
	for i, candidate := range r.Candidates {
		line := fmt.Sprintf("%d. %s", i+1, candidate)
		if slices.Contains(r.Down, candidate) {
			line += " (down)"
		}
		lines = append(lines, line)
	}
	return lines
}

func (r explainReport) outcome() string {
	var by string
	if r.Route != "" {
		by = " by route " + r.Route
	}
	up := slices.DeleteFunc(slices.Clone(r.Candidates), func(id wire.Identity) bool { return slices.Contains(r.Down, id) })
	switch {
	case r.Result != 0:
		return fmt.Sprintf("the agent answers %s: %s", r.Result, r.Message)
	case r.Action == routing.Redirect:
		return fmt.Sprintf("the agent answers %s%s, and names %s", wire.RedirectIndication, by, count(len(up), "host"))
	case r.Action == routing.Fanout:
		return fmt.Sprintf("fan out%s to %s, in mode %s", by, count(len(up), "server"), r.Mode)
	case len(up) == 1:
		return fmt.Sprintf("%s%s to %s", r.Action, by, up[0])
	case len(up) > 1:
		return fmt.Sprintf("%s%s to %s, with %s to fail over to", r.Action, by, up[0], count(len(up)-1, "other"))
	default:
		return string(r.Action) + by
	}
}
