package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/wire"
)

func newStatusCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "status",
		Short: "Show a running agent's peers, routes, tables, backends, sources and stores",
		Long: "Status asks a running agent's admin API. Counts run from the agent's start. FROM and TO count the\n" +
			"requests from a peer and to it, ERRORS their answers that were neither a success nor a redirect,\n" +
			"with the requests to it that timed out, and PENDING those that wait for an answer now.\n" +
			"A failed reload, a server that times out, and a store or a source (a file or feed) that is in trouble,\n" +
			"are named in the first lines.",
		Example: "  secant status\n  secant status -c secant.yaml --json",
		Args:    cobra.NoArgs,
	}
	where := addAdminFlags(command)
	asJSON := addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		_, status, err := where.status(command.Context())
		if err != nil {
			return err
		}
		return printResult(command, *asJSON, status, describeStatus(status))
	}
	return command
}

func describeStatus(s api.Status) string {
	var text strings.Builder
	since := func(then time.Time) string { return shortDuration(s.Now.Sub(then)) }
	state := "ready"
	switch {
	case s.Draining:
		state = "draining"
	case !s.Ready && len(s.Stores) > 0: // a start lists none
		state = "waiting for etcd"
	case !s.Ready:
		state = "starting"
	}
	fmt.Fprintf(&text, "%s in %s is %s, up %s (secant %s)\n", s.Identity, s.Realm, state, since(s.Started), s.Version)
	fmt.Fprintf(&text, "Requests: %d, answers: %d, errors: %d\n", s.Totals.Requests, s.Totals.Answers, s.Totals.Errors)
	if !s.Reload.OK {
		problems := strings.ReplaceAll(cells(strings.Split(s.Reload.Error, "\n")...), "\t", "\n  ")
		fmt.Fprintf(&text, "The last reload FAILED %s ago: %s\n", since(s.Reload.At), problems)
	} else if s.Reload.Count > 0 {
		fmt.Fprintf(&text, "Reloaded %s ago\n", since(s.Reload.At))
	}
	for _, each := range s.Stores {
		if each.State != string(store.OK) {
			fmt.Fprintf(&text, "The store of %s has been %s for %s: %s\n",
				oneLine(each.Name), oneLine(strings.ToUpper(each.State)), since(each.Since), oneLine(each.Cause))
		}
	}
	for _, each := range s.Sources {
		if each.State != dataset.SourceOK {
			trouble := fmt.Sprintf("The source %s of %s is %s: %s", each.Name, each.Owner, strings.ToUpper(string(each.State)), each.Cause)
			fmt.Fprintln(&text, oneLine(strings.TrimSuffix(trouble, ": ")))
		}
	}
	timeouts := func(server wire.Identity, load api.Load) {
		if load.TimingOut {
			fmt.Fprintf(&text, "Requests to %s are TIMING OUT: %s so far\n", oneLine(string(server)), count(int(load.Timeouts), "timeout"))
		}
	}
	for _, each := range s.Peers {
		timeouts(each.Identity, each.Load)
	}
	for _, each := range s.Backends {
		timeouts(each.Identity, each.Load)
	}

	closing := func(c *api.Closing) string {
		return since(c.At) + " ago, " + strings.TrimSuffix(c.Cause+": "+c.Detail, ": ")
	}
	section(&text, s.Peers, "PEER\tSTATE\tFOR\tADDRESS\t"+loadHeader+"\tLAST CLOSED", func(p api.Peer) string {
		state, address, closed := p.State, cmp.Or(p.Address, "-"), "-"
		if p.Mode != string(peers.Enabled) {
			state += ", " + p.Mode
		}
		if p.Via != "" {
			address = "via " + string(p.Via)
		} else if p.Transport != "" && !strings.Contains(address, "://") {
			address = p.Transport + "://" + address
		}
		if first, last := p.FirstClose, p.LastClose; first != nil && first.Cause != last.Cause {
			closed = closing(first) + "; then " + closing(last)
		} else if last != nil {
			closed = closing(last)
		}
		name := string(p.Identity)
		if p.Mate {
			name += " (mate)"
		}
		return cells(name, state, since(p.Since), address) + "\t" + loadCells(p.Load) + "\t" + oneLine(closed)
	})
	section(&text, s.Routes, "ROUTE\tACTION\tHITS", func(r api.Route) string {
		return fmt.Sprintf("%s\t%d", cells(r.Name, r.Action), r.Hits)
	})
	section(&text, s.Policies, "POLICY\tHITS\tREFUSALS", func(p policy.Count) string {
		return fmt.Sprintf("%s\t%d\t%d", oneLine(p.Policy), p.Hits, p.Refusals)
	})
	section(&text, s.Tables, "TABLE\tKIND\tROWS", func(t api.Table) string {
		return fmt.Sprintf("%s\t%d", cells(t.Name, t.Kind), t.Rows)
	})
	section(&text, s.Backends, "BACKEND\tKIND\tSTORE\t"+loadHeader+"\tHOLDS", func(b api.Backend) string {
		var holds []string
		for _, set := range b.Datasets {
			holds = append(holds, fmt.Sprintf("%s: %d", set.Name, set.Count))
		}
		return cells(string(b.Identity), b.Kind, b.Store) + "\t" + loadCells(b.Load) + "\t" + cmp.Or(strings.Join(holds, ", "), "-")
	})
	clfs := slices.DeleteFunc(slices.Clone(s.Backends), func(b api.Backend) bool { return b.Sessions == nil })
	section(&text, clfs, "SESSIONS OF\tUNCONFIRMED\tEXPIRED\tNO LINE\tLATE BINDS\tLATE UNBINDS\tFAILED CHECKS", sessionCells)
	section(&text, s.Sources, "SOURCE\tOF\tSTATE\tLAST NEWS\tRECORDS\tSKIPPED\tFILE", func(each api.Source) string {
		news := "-"
		if !each.LastNews.IsZero() {
			news = since(each.LastNews) + " ago"
		}
		return cells(each.Name, each.Owner, string(each.State), news,
			strconv.Itoa(each.Records), strconv.Itoa(each.Skipped), cmp.Or(each.File, "-"))
	})
	section(&text, s.Stores, "STORE\tMEDIUM\tSTATE\tFOR\tREVISION\tBYTES\tCAUSE", func(each api.Store) string {
		revision, size := "-", "-"
		if each.Etcd != nil {
			revision, size = strconv.FormatInt(each.Etcd.Revision, 10), "unknown"
			if each.Etcd.Bytes > 0 {
				size = strconv.FormatInt(each.Etcd.Bytes, 10)
			}
		}
		return cells(each.Name, each.Driver, each.State, since(each.Since), revision, size, cmp.Or(each.Cause, "-"))
	})
	return text.String()
}

const loadHeader = "FROM\tTO\tERRORS\tPENDING"

func loadCells(l api.Load) string {
	return fmt.Sprintf("%d\t%d\t%d\t%d",
		l.AsClient.Requests, l.AsServer.Requests, l.AsClient.Errors+l.AsServer.Errors+l.Timeouts, l.Pending+l.InFlight)
}

func sessionCells(clf api.Backend) string {
	h := clf.Sessions
	return fmt.Sprintf("%s\t%d\t%d\t%d\t%d\t%d\t%d",
		oneLine(string(clf.Identity)), h.Unconfirmed, h.Expired, h.NoLine, h.LateBinds, h.LateUnbinds, h.ChecksUnconfirmed)
}

// section writes a table, unless it would have no rows. Tabs separate the cells.
func section[T any](text *strings.Builder, items []T, header string, row func(T) string) {
	if len(items) == 0 {
		return
	}
	lines := []string{header}
	for _, item := range items {
		lines = append(lines, row(item))
	}
	text.WriteString("\n" + alignColumns(lines))
}

func cells(texts ...string) string {
	for i, text := range texts {
		texts[i] = oneLine(text)
	}
	return strings.Join(texts, "\t")
}

// oneLine keeps a peer's text from moving the cursor.
func oneLine(text string) string {
	return strings.Map(func(c rune) rune {
		if !unicode.IsPrint(c) {
			return ' '
		}
		return c
	}, strings.ReplaceAll(text, "\n", "; "))
}
