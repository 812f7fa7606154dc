package clf

import (
	"cmp"
	"context"
	"reflect"
	"slices"

	"github.com/secant-dra/secant/backend/internal/access"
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
	return access.BindingColumns("user_name", "nacf", "nacf_realm", "interface")
}

func (s *state) sessionSet() *sessionSet {
	columns := sessionColumns()
	return &sessionSet{state: s, Table: listing.Table[session]{
		Description: dataset.Description{
			Name: "sessions", Columns: slices.Concat(columns.Required, columns.Optional), Key: access.BindingKey(),
			Filters: []string{"address", "address_realm", "user_name", "logical_access_id"},
		},
		Records: s.records, Count: sessions.Count(s.records), Select: selectSessions, Record: (*session).record,
	}}
}

func selectSessions(from store.Reader, filters *csvfile.Row) listing.Selection[session] {
	at, user, line := access.ReadFilter(filters), filters.Get("user_name"), access.Text(filters, "logical_access_id")
	selected := listing.Selection[session]{Keep: func(s *session) bool {
		return at.Matches(s.Address.wire()) && (user == "" || sameUser(user, s.User)) && (line == "" || line == s.Line)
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

func (s *session) record() dataset.Record {
	record := access.BindingRecord(ne.Binding{
		Address: s.Address.wire(), Ports: s.Ports.share(),
		LogicalAccessID: s.Line, PhysicalAccessID: s.Physical, TerminalType: s.TerminalType, AccessNetwork: s.Network,
	})
	record["user_name"], record["interface"] = s.User, s.Interface.String()
	record["nacf"], record["nacf_realm"] = listing.Escape(string(s.NACF.Host)), listing.Escape(string(s.NACF.Realm))
	return record
}

// readSession takes no user: that is always the line's.
func readSession(row *csvfile.Row, binding ne.Binding) *session {
	host := wire.Identity(access.Text(row, "nacf"))
	var on ne.Interface
	row.Text("interface", &on)
	return sessionFrom(binding,
		wire.Origin{Host: host, Realm: cmp.Or(wire.Realm(access.Text(row, "nacf_realm")), host.Parent())}, on)
}

// Apply implements dataset.Editable.
func (s *sessionSet) Apply(ctx context.Context, change dataset.Change) error {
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
			s.replace(tx, each.Address, each.Ports, nil)
		}
		for _, each := range put {
			on := s.lines.of(tx, each.Line)
			bound := each.on(on)
			if !reflect.DeepEqual(sessionsAt(tx, bound.Address, bound.Ports), []*session{bound}) {
				s.replace(tx, bound.Address, bound.Ports, bound)
				s.indicateMobility(tx, bound, on)
			}
		}
		return nil
	})
}

func checkHeld(from store.Reader, removed []*session) error {
	problems := input.NewProblems()
	for i, each := range removed {
		if len(sessionsAt(from, each.Address, each.Ports)) == 0 {
			problems.Add(listing.Fault(listing.Remove, i, "address", "%s has no such session in the address realm %q",
				access.AddressCell(each.Address.Prefix), each.Address.Realm))
		}
	}
	return listing.Refusal(problems)
}
