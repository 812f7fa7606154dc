package clf

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/listing"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

// sessionSet lets an operator bind and unbind as a NACF does.
type sessionSet struct {
	listing.Table[session]
	state *state
}

func sessionColumns() csvfile.Columns {
	return access.BindingColumns(
		"user_name", "nacf", "nacf_realm", "interface", "since", "confirmed", "expires", "learned_by", "state")
}

func (s *state) sessionSet() *sessionSet {
	columns := sessionColumns()
	return &sessionSet{state: s, Table: listing.Table[session]{
		Description: dataset.Description{
			Name: "sessions", Columns: slices.Concat(columns.Required, columns.Optional), Key: access.BindingKey(),
			Filters: []string{"address", "address_realm", "user_name", "logical_access_id", "nacf", "port", "state"},
		},
		Records: s.records, Count: sessions.Count(s.records), Select: s.selectSessions, Record: s.sessionRecord,
	}}
}

// sessionState is how far a session can be believed.
type sessionState string

const (
	stateConfirmed   sessionState = "confirmed"
	stateUnconfirmed sessionState = "unconfirmed"
	stateExpired     sessionState = "expired"
)

// UnmarshalText reads a state in any case.
func (t *sessionState) UnmarshalText(text []byte) error {
	*t = sessionState(strings.ToLower(string(text)))
	if *t != stateConfirmed && *t != stateUnconfirmed && *t != stateExpired {
		return fmt.Errorf("%q is not a state: expected confirmed, unconfirmed or expired", text)
	}
	return nil
}

func (s *state) stateOf(held *session) sessionState {
	switch current, now := s.latest.Load(), currentInstant(); {
	case current.isExpired(held, now):
		return stateExpired
	case current.isDue(held, now):
		return stateUnconfirmed
	default:
		return stateConfirmed
	}
}

func (s *state) selectSessions(from store.Reader, filters *csvfile.Row) listing.Selection[session] {
	at, user, line := access.ReadFilter(filters), filters.Get("user_name"), access.Text(filters, "logical_access_id")
	nacf, held := wire.Identity(access.Text(filters, "nacf")), allPorts()
	if port, ok := filters.Uint32("port"); port > math.MaxUint16 {
		filters.Errorf("port", "%d is not a port: expected a number up to 65535", port)
	} else if ok {
		held = ports{uint16(port), uint16(port)}
	}
	var state sessionState
	filters.Text("state", &state)
	selected := listing.Selection[session]{Keep: func(each *session) bool {
		return at.Matches(each.Address.wire()) && each.Ports.overlaps(held) && (user == "" || sameUser(user, each.User)) &&
			(line == "" || line == each.Line) && (nacf == "" || nacf.Equal(each.NACF.Host)) && (state == "" || state == s.stateOf(each))
	}}
	switch {
	case user != "":
		selected.Order, selected.Starts = sessionsByUser, []store.Key{userKey(nil, user)}
	case line != "":
		selected.Order, selected.Starts = sessionsByLine, []store.Key{store.Key(nil).Text(line)}
	default:
		selected.Order, selected.Starts = sessions, access.Starts(at, from, sessions, func(s *session) string {
			return s.Address.Realm
		})
	}
	return selected
}

// learnedByQuery marks a session that only a bind query told of.
const learnedByQuery = "query"

// record has what the NACF said.
func (s *session) record() dataset.Record {
	record := access.BindingRecord(ne.Binding{
		Address: s.Address.wire(), Ports: s.Ports.share(),
		LogicalAccessID: s.Line, PhysicalAccessID: s.Physical, TerminalType: s.TerminalType, AccessNetwork: s.Network,
	})
	record["user_name"], record["interface"] = s.User, s.Interface.String()
	record["nacf"], record["nacf_realm"] = listing.Escape(string(s.NACF.Host)), listing.Escape(string(s.NACF.Realm))
	record["expires"] = listing.Time(s.Expires.time())
	if s.isCopy() {
		record["learned_by"] = learnedByQuery
	}
	return record
}

// sessionRecord gives a state only to a session that has expired. The others change theirs with every restart and check,
// and two listings of the same sessions would differ.
func (s *state) sessionRecord(held *session) dataset.Record {
	record, confirmed := held.record(), s.confirmedAt(held)
	record["since"], record["confirmed"] = listing.Time(cmp.Or(held.Since, confirmed).time()), listing.Time(confirmed.time())
	if s.stateOf(held) == stateExpired {
		record["state"] = string(stateExpired)
	}
	return record
}

// readSession takes no user, which is always the line's, and no state, which follows from the times.
func readSession(row *csvfile.Row, binding ne.Binding) *session {
	host := wire.Identity(access.Text(row, "nacf"))
	var on ne.Interface
	row.Text("interface", &on)
	timeOf := func(column string) time.Time {
		at, _ := row.Time(column)
		return at
	}
	read := sessionFrom(binding, ne.Times{Granted: timeOf("confirmed"), Expires: timeOf("expires")},
		wire.Origin{Host: host, Realm: cmp.Or(wire.Realm(access.Text(row, "nacf_realm")), host.Parent())}, on)
	read.Since, read.Confirmed = instantOf(timeOf("since")), min(read.Granted, currentInstant())
	switch learned := strings.ToLower(row.Get("learned_by")); {
	case learned == learnedByQuery && host != "":
		read.Asked = &read.Address.Prefix
	case learned != "":
		row.Errorf("learned_by", "is %q: expected nothing, or query in a record with a nacf", row.Get("learned_by"))
	}
	return read
}

// Apply implements dataset.Editable. Records to remove that have only `nacf` stand for all of those NACFs' sessions.
func (s *sessionSet) Apply(ctx context.Context, change dataset.Change) error {
	if slices.ContainsFunc(change.Remove, namesOnlyNACF) {
		return s.endAllOfNACFs(ctx, change)
	}
	var removed, put []*session
	claims, problems := access.Claims{}, input.NewProblems()
	csvfile.ReadRecords(listing.Remove, change.Remove, listing.KeyColumns(sessionColumns()), problems, func(row *csvfile.Row) {
		removed = append(removed, readSession(row, access.ReadBinding(row, "")))
	})
	csvfile.ReadRecords(listing.Put, change.Put, sessionColumns(), problems, func(row *csvfile.Row) {
		binding := access.ReadBinding(row, "")
		read := readSession(row, binding)
		// An old export must not put an expired session in a live one's place, nor tell AFs of a logon.
		if change.SkipExpired && s.state.latest.Load().hasExpired(read) {
			if change.Skipped != nil {
				change.Skipped(row.Line())
			}
			return
		}
		put = append(put, read)
		if !row.Failed() {
			claims.Add(row, binding, read.record())
		}
	})
	if err := listing.Refusal(problems); err != nil {
		return err
	}
	if change.DryRun {
		return listing.Try(ctx, s.Records, func(from store.Reader) error { return checkHeld(from, removed) })
	}
	return s.state.write(ctx, func(s *server, tx *store.Tx) error {
		if err := checkHeld(tx, removed); err != nil {
			return err
		}
		for _, each := range removed {
			supersedeQueries(tx, each.Address, each.Ports)
			s.replace(tx, each.Address, each.Ports, nil)
		}
		for _, each := range put {
			s.putEdited(tx, each)
		}
		return nil
	})
}

// putEdited acts as a bind, but leaves a session alone that an export shows as it is.
func (s *server) putEdited(tx *store.Tx, read *session) {
	held := sessions.Get(tx, read.key(nil))
	if held == nil || !maps.Equal(held.record(), read.on(s.lines.of(tx, read.Line)).record()) {
		s.putBound(tx, read)
	} else if read.Confirmed == 0 {
		next := *read
		next.Sequence = tx.Sequence()
		s.put(tx, &next)
	}
}

func checkHeld(from store.Reader, removed []*session) error {
	problems := input.NewProblems()
	for i, each := range removed {
		held, at := sessionsAt(from, each.Address, each.Ports), access.AddressCell(each.Address.Prefix)
		moved := slices.IndexFunc(held, func(found *session) bool { return each.Line != "" && found.Line != each.Line })
		taken := slices.IndexFunc(held, func(found *session) bool {
			return each.NACF.Host != "" && !found.NACF.Host.Equal(each.NACF.Host)
		})
		switch {
		case len(held) == 0:
			problems.Add(listing.Fault(listing.Remove, i, "address", "%s has no such session in the address realm %q",
				at, each.Address.Realm))
		case moved >= 0:
			problems.Add(listing.Fault(listing.Remove, i, "logical_access_id", "%s is now on the line %q, not %q",
				at, held[moved].Line, each.Line))
		case taken >= 0:
			problems.Add(listing.Fault(listing.Remove, i, "nacf", "%s has a session of the NACF %q, not %q",
				at, held[taken].NACF.Host, each.NACF.Host))
		}
	}
	return listing.Refusal(problems)
}

// hasExpired reports whether the CLF would not answer with a session that is put now.
func (s *server) hasExpired(read *session) bool {
	put, now := *read, currentInstant()
	put.Confirmed = cmp.Or(put.Confirmed, now)
	return s.isExpired(&put, now)
}

func namesOnlyNACF(record dataset.Record) bool {
	return len(record) == 1 && strings.TrimSpace(record["nacf"]) != ""
}

// endAllOfNACFs takes many writes, so that binds go on meanwhile.
func (s *sessionSet) endAllOfNACFs(ctx context.Context, change dataset.Change) error {
	view, err := s.Records.Read(ctx)
	if err != nil {
		return err
	}
	owned, err := sessionsOfNACFs(view, change)
	if err != nil {
		return err
	}
	// A write may be run again, so each session's outcome is kept, and not a sum.
	gone := map[*session]bool{}
	if !change.DryRun {
		err = sweep.Each(ctx, s.Records, owned, func(tx *store.Tx, seen *session) {
			held := sessions.Get(tx, seen.key(nil))
			if held == nil || !held.NACF.Host.Equal(seen.NACF.Host) {
				gone[seen] = true
				return
			}
			delete(gone, seen)
			supersedeQueries(tx, held.Address, held.Ports)
			s.state.latest.Load().end(tx, held)
		})
	}
	if err == nil && change.Ended != nil {
		change.Ended(len(owned) - len(gone))
	}
	return err
}

// sessionsOfNACFs refuses a NACF that has no session, since its name is likely to be misspelt.
func sessionsOfNACFs(from store.Reader, change dataset.Change) ([]*session, error) {
	problems, hosts := input.NewProblems(), make([]wire.Identity, len(change.Remove))
	counts := map[wire.Identity]int{}
	for i, record := range change.Remove {
		hosts[i] = wire.Identity(listing.Unescape(strings.TrimSpace(record["nacf"])))
		counts[hosts[i].Fold()] = 0
		if !namesOnlyNACF(record) {
			problems.Add(listing.Fault(listing.Remove, i, "", "another record ends all of a NACF's sessions: expected only nacf here too"))
		}
	}
	if len(change.Put) > 0 {
		problems.Add(listing.Fault(listing.Put, 0, "", "the change ends all of a NACF's sessions: expected no record to put"))
	}
	if err := listing.Refusal(problems); err != nil {
		return nil, err
	}
	var owned []*session
	for each := range sessions.Scan(from, nil) {
		host := wire.Identity(fold(string(each.NACF.Host)))
		if count, named := counts[host]; named {
			owned, counts[host] = append(owned, each), count+1
		}
	}
	for i, host := range hosts {
		if counts[host.Fold()] == 0 {
			problems.Add(listing.Fault(listing.Remove, i, "nacf", "%s has no session", host))
		}
	}
	return owned, listing.Refusal(problems)
}
