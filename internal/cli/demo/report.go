package demo

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/internal/diameter/render"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// Report is what happened in the tour.
type Report struct {
	Address   transport.URL `json:"address"`
	Console   string        `json:"console,omitempty"` // also the address of the admin API
	Exchanges []Exchange    `json:"exchanges"`
	OK        bool          `json:"ok"`  // every exchange took place, with no fault
	Try       string        `json:"try"` // a command line that asks the agent
}

// Exchange is one request, the agent's decision, and the answer.
type Exchange struct {
	Chapter    string            `json:"chapter"`
	Title      string            `json:"title"`
	From       wire.Identity     `json:"from"`
	Request    render.Message    `json:"request"`
	Routing    agent.Explanation `json:"routing"`
	AnsweredBy wire.Identity     `json:"answered_by"`
	Answer     render.Message    `json:"answer"`
	Faults     []string          `json:"faults,omitempty"` // how it differs from what was expected
}

const (
	pageWidth  = 80
	labelWidth = 12
)

// Text returns the report for a terminal. staysUp says whether the agent will still be there to ask.
func (r Report) Text(staysUp bool) string {
	var p page
	fmt.Fprintf(&p, "Secant is listening on %s", r.Address)
	if r.Address.String() != "tcp://"+UsualAddress {
		p.WriteString(", since port 3868 is taken")
	}
	p.WriteString(".\nInside it run two CLFs (they know where each line is), three NACFs (which line\n" +
		"has each IP address) and two HSSs (which node serves each mobile subscriber).\n")
	chapter, wrong := "", 0
	for i, exchange := range r.Exchanges {
		if exchange.Chapter != chapter {
			chapter = exchange.Chapter
			fmt.Fprintf(&p, "\n== %s ==\n", chapter)
		}
		fmt.Fprintf(&p, "\n%d. %s\n", i+1, exchange.Title)
		p.exchange(exchange)
		wrong += min(len(exchange.Faults), 1)
	}
	switch {
	case !r.OK:
		fmt.Fprintf(&p, "\nThe demo failed after %d exchanges, with %d wrong.\n", len(r.Exchanges), wrong)
		return p.String()
	case staysUp:
		fmt.Fprintf(&p, "\nAll %d exchanges were right. The agent stays up until you press Ctrl-C,\n"+
			"with a little traffic flowing. Watch it in the console:\n\n  %s\n\n", len(r.Exchanges), r.Console)
		p.WriteString("The commands status, trace, explain and records work against it")
		if r.Console != "http://"+api.DefaultAddress {
			p.WriteString(", given\n--admin " + r.Console)
		}
		p.WriteString(".\nTry this in another terminal")
	default:
		fmt.Fprintf(&p, "\nAll %d exchanges were right. "+
			"Without --once, the agent stays up and you can\ntry a line like this in another terminal", len(r.Exchanges))
	}
	if strings.HasPrefix(r.Try, goRun) {
		p.WriteString(", from this folder")
	}
	fmt.Fprintf(&p, ":\n\n  %s\n", r.Try)
	return p.String()
}

type page struct{ strings.Builder }

func (p *page) exchange(e Exchange) {
	p.entry("request", fmt.Sprintf("%s sends %s on %s", e.From, e.Request.Command, e.Request.Application))
	p.avps(e.Request)
	p.decision(e.Routing)

	outcome := "no result"
	if result := e.Answer.Result; result != nil {
		outcome = fmt.Sprintf("%d %s", result.Code, result.Name)
	}
	p.entry("answer", fmt.Sprintf("%s says %s", e.AnsweredBy, outcome))
	p.avps(e.Answer)
	for _, fault := range e.Faults {
		p.entry("WRONG", fault)
	}
}

// decision shows the route that decided and the rows that it used. Routes that were skipped are only in the JSON.
func (p *page) decision(why agent.Explanation) {
	if len(why.Rows) == 0 {
		p.entry("agent", strings.Join(why.Reasons, "; "))
		return
	}
	p.entry("agent", fmt.Sprintf("route %s looks in %s, and finds", why.Route, why.Rows[0].File))
	for _, row := range why.Rows {
		p.entry("", fmt.Sprintf("  line %d: %s", row.Line, rowText(row)))
	}
	switch {
	case len(why.Candidates) == 0:
		p.entry("", "but refuses: "+why.Message)
	case why.Action == routing.Fanout:
		p.entry("", fmt.Sprintf("so it fans out to all %d, in %s mode", len(why.Candidates), why.Mode))
	case why.Action == routing.Redirect:
		p.entry("", fmt.Sprintf("so it redirects the sender to %s", why.Candidates[0]))
	default:
		p.entry("", fmt.Sprintf("so it forwards to %s, as a %s", why.Candidates[0], why.Action))
	}
}

// rowText returns a row as its file has it.
func rowText(row routing.Row) string {
	table, _ := network.ReadFile("network/" + row.File)
	if lines := strings.Split(string(table), "\n"); row.Line <= len(lines) {
		return strings.TrimSpace(lines[row.Line-1])
	}
	return row.Target
}

func (p *page) avps(message render.Message) {
	for _, avp := range notableAVPs(message.AVPs) {
		p.entry("", "  "+avp.Name+": "+avp.Value)
	}
}

// entry writes text beside its label, and wraps it between words.
func (p *page) entry(label, text string) {
	words := strings.TrimLeft(text, " ")
	indent := strings.Repeat(" ", len(text)-len(words))
	line := fmt.Sprintf("   %-*s%s", labelWidth-len("   "), label, indent)
	for i, word := range strings.Fields(render.Escape(words)) {
		switch {
		case i == 0:
			line += word
		case utf8.RuneCountInString(line+word) < pageWidth:
			line += " " + word
		default:
			p.WriteString(line + "\n")
			line = strings.Repeat(" ", labelWidth) + indent + "  " + word
		}
	}
	p.WriteString(line + "\n")
}

// notableAVPs returns the AVPs that hold a value, out of their groups. It leaves out those that every
// message has, and those that repeat a location in another form.
func notableAVPs(avps []render.AVP) []render.AVP {
	routine := []string{
		"Session-Id", "Vendor-Specific-Application-Id", "Auth-Session-State", "Origin-Host", "Origin-Realm", "Destination-Realm",
		"Route-Record", "Result-Code", "Experimental-Result", "Error-Reporting-Host", "AF-Application-Identifier",
		"Requested-Information", "PIDF-Location-Object", "Location-Data",
	}
	var found []render.AVP
	for _, avp := range avps {
		switch {
		case slices.Contains(routine, avp.Name):
		case len(avp.Members) > 0:
			found = append(found, notableAVPs(avp.Members)...)
		default:
			found = append(found, avp)
		}
	}
	return found
}
