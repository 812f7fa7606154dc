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
	return access.BindingColumns("user_name", "nacf", "nacf_realm", "interface", "since", "confirmed", "expires", "learned_by")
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

func (s *state) sessionRecord(held *session) dataset.Record {
	record, confirmed := held.record(), s.confirmedAt(held)
	record["since"], record["confirmed"] = listing.Time(cmp.Or(held.Since, confirmed).time()), listing.Time(confirmed.time())
	return record
}

// readSession takes no user: that is always the line's.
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

// Apply implements dataset.Editable. A record to remove that has only `nacf` stands for all of that NACF's sessions.
func (s *sessionSet) Apply(ctx context.Context, change dataset.Change) error {
	if nacf := onlyNACF(change); nacf != "" {
		return s.endAllOf(ctx, nacf, change.DryRun)
	}
	var removed, put []*session
	claims, problems := access.Claims{}, input.NewProblems()
	csvfile.ReadRecords(listing.Remove, change.Remove, listing.KeyColumns(sessionColumns()), problems, func(row *csvfile.Row) {
		removed = append(removed, readSession(row, access.ReadBinding(row, "")))
	})
	csvfile.ReadRecords(listing.Put, change.Put, sessionColumns(), problems, func(row *csvfile.Row) {
		binding := access.ReadBinding(row, "")
		read := readSession(row, binding)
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
		if len(held) == 0 {
			problems.Add(listing.Fault(listing.Remove, i, "address", "%s has no such session in the address realm %q",
				at, each.Address.Realm))
		} else if moved >= 0 {
			problems.Add(listing.Fault(listing.Remove, i, "logical_access_id", "%s is now on the line %q, not %q",
				at, held[moved].Line, each.Line))
		}
	}
	return listing.Refusal(problems)
}

func onlyNACF(change dataset.Change) wire.Identity {
	if len(change.Put) > 0 || len(change.Remove) != 1 || len(change.Remove[0]) != 1 {
		return ""
	}
	return wire.Identity(listing.Unescape(strings.TrimSpace(change.Remove[0]["nacf"])))
}

// endAllOf takes many writes, so that binds go on meanwhile.
func (s *sessionSet) endAllOf(ctx context.Context, nacf wire.Identity, dryRun bool) error {
	view, err := s.Records.Read(ctx)
	if err != nil {
		return err
	}
	var owned []*session
	for each := range sessions.Scan(view, nil) {
		if each.NACF.Host.Equal(nacf) {
			owned = append(owned, each)
		}
	}
	if len(owned) == 0 {
		return &dataset.InvalidError{Problems: []input.Problem{listing.Fault(listing.Remove, 0, "nacf", "%s has no session", nacf)}}
	}
	if dryRun {
		return nil
	}
	return sweep.Each(ctx, s.Records, owned, func(tx *store.Tx, seen *session) {
		if held := sessions.Get(tx, seen.key(nil)); held != nil && held.NACF.Host.Equal(nacf) {
			s.state.latest.Load().end(tx, held)
		}
	})
}
