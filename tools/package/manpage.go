package main

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// manEnding is what the commands' own help does not say.
const manEnding = `.SH EXIT STATUS
0 for success, 1 for a failure, and 2 for a mistake in the command line.
.SH ENVIRONMENT
.TP
.B SECANT_*
Override the configuration file's keys, such as SECANT_REALM or SECANT_ADMIN_LISTEN.
.TP
.B NOTIFY_SOCKET
Where the agent tells a service manager that it is ready, reloading or stopping.
.SH FILES
.TP
.I /etc/secant/secant.yaml
The configuration of the packaged service.
.TP
.I /var/lib/secant
The place for its stores.
.TP
.I /usr/share/doc/secant
The manual, the examples and the alert rules.
.SH SEE ALSO
.BR systemctl (1)
`

// roff gathers a page in the man(7) macros. Cobra's generator would write a page for each command.
type roff struct{ bytes.Buffer }

// Left alone, roff would turn these into typographer's marks, which cannot be pasted into a shell.
var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`,
	`"`, `\(dq`, "~", `\(ti`, "^", `\(ha`, "\t", "    ")

func manPage(root *cobra.Command, version string, date time.Time) []byte {
	var page roff
	fmt.Fprintf(&page, ".TH SECANT 1 %s \"Secant %s\" \"Secant Manual\"\n.nh\n.ad l\n",
		date.Format(time.DateOnly), strings.Split(version, "-")[0])
	fmt.Fprintf(&page, ".SH NAME\n%s \\- %s\n", root.Name(), root.Short)
	page.WriteString(".SH SYNOPSIS\n.B secant\n.I command\n.RI [ flags ]\n.SH DESCRIPTION\n")
	page.lines(root.Long)
	page.WriteString(".SH COMMANDS\n")
	page.commandsUnder(root)
	page.WriteString(manEnding)
	return page.Bytes()
}

func (p *roff) commandsUnder(parent *cobra.Command) {
	for _, command := range parent.Commands() {
		if !command.IsAvailableCommand() {
			continue
		}
		fmt.Fprintf(p, ".SS %s\n", roffEscapes.Replace(command.UseLine()))
		p.lines(command.Short + ".")
		for paragraph := range strings.SplitSeq(strings.TrimSpace(command.Long), "\n\n") {
			p.paragraph(paragraph)
		}
		command.NonInheritedFlags().VisitAll(p.flag)
		if command.Example != "" {
			p.WriteString(".PP\nFor example:\n")
			p.paragraph(command.Example)
		}
		if command.Name() != "completion" { // the packages hold what its subcommands print
			p.commandsUnder(command)
		}
	}
}

// paragraph keeps the lines of a table or an example, and lets prose flow.
func (p *roff) paragraph(text string) {
	switch {
	case strings.Contains(text, "  "):
		p.WriteString(".PP\n.nf\n")
		p.lines(text)
		p.WriteString(".fi\n")
	case text != "":
		p.WriteString(".PP\n")
		p.lines(text)
	}
}

func (p *roff) flag(flag *pflag.Flag) {
	if flag.Hidden {
		return
	}
	names := "--" + flag.Name
	if flag.Shorthand != "" {
		names = "-" + flag.Shorthand + ", " + names
	}
	value, usage := pflag.UnquoteUsage(flag)
	if !slices.Contains([]string{"", "false", "0", "0s", "[]"}, flag.DefValue) {
		usage += " (default " + flag.DefValue + ")"
	}
	fmt.Fprintf(p, ".TP\n\\fB%s\\fI %s\\fR\n", roffEscapes.Replace(names), roffEscapes.Replace(value))
	p.lines(usage)
}

func (p *roff) lines(text string) {
	for line := range strings.Lines(text) {
		line = roffEscapes.Replace(strings.TrimRight(line, " \n"))
		if strings.HasPrefix(line, ".") {
			line = `\&` + line
		}
		p.WriteString(cmp.Or(line, ".sp") + "\n")
	}
}
