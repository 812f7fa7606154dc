package clf

import (
	"context"
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/listing"
	"github.com/secant-dra/secant/internal/store/overlay"
	"github.com/secant-dra/secant/internal/store/shrink"
	"github.com/secant-dra/secant/wire/e2"
)

var lineRows = overlay.Define(overlay.Kind[line]{
	Name: "lines", Columns: lineColumns(), Reader: lineReader, Record: (*line).record, Secret: "mobility_parameters",
	Key: overlay.Term[line]{Column: "logical_access_id", Of: func(l *line) string { return l.logical }, Read: access.Text},
	Searches: []overlay.Term[line]{
		{
			Column: "user_name", Rare: true, Of: func(l *line) string { return userTerm(l.user) },
			Read: func(row *csvfile.Row, column string) string { return userTerm(row.Get(column)) },
		},
		{Column: "physical_access_id", Of: func(l *line) string { return l.physical }, Read: (*csvfile.Row).Get},
		{Column: "cell_id", Of: func(l *line) string { return l.cell }, Read: readCell},
	},
})

func userTerm(user string) string {
	if user == "" {
		return ""
	}
	return string(userKey(nil, user))
}

func (s *state) lineSet() *overlay.Set[line] {
	return &overlay.Set[line]{
		Records: s.records,
		File:    func() *overlay.File[line] { return s.latest.Load().lines.File },
		Changed: func(tx *store.Tx, logical string) { s.latest.Load().reviseLine(tx, logical) },
	}
}

// revisedAtOnce is how many of a line's sessions are revised in the write that changes it. The others follow in batches, as
// after a reload, since binds wait for each write.
const revisedAtOnce = 16

func (s *server) reviseLine(tx *store.Tx, logical string) {
	seen := 0
	for held := range sessionsByLine.Scan(tx, store.Key(nil).Text(logical)) {
		seen++
		switch {
		case seen <= revisedAtOnce:
			s.revise(tx, held)
		case s.version.IsBehind(tx): // reviseAll would leave them to the node whose file leads
			s.markIfStale(tx, held)
		default:
			s.unrevised.Store(true)
			return
		}
	}
}

// lineDataset is the lines as an operator changes them.
type lineDataset struct {
	*overlay.Set[line]
	clf *state
}

// Apply returns once the sessions of the changed lines have been revised.
func (d lineDataset) Apply(ctx context.Context, change dataset.Change) error {
	err := d.Set.Apply(ctx, change)
	if err == nil && d.clf.unrevised.Load() {
		_ = d.clf.reviseAll(ctx) // the change is stored and in effect; the next sweep tries again, and logs a failure
	}
	return err
}

func (l lines) file() shrink.File { return shrink.File{Key: lineRows.Name, Summary: l.summary} }

// guardLines returns the plan to start with, which knows whether its file is faulty.
func (s *state) guardLines(ctx context.Context, p *plan) *plan {
	options := shrink.Options{Records: s.records, Owner: p.origin.Host, Node: s.host.Agent.Host, Logger: s.host.Logger}
	s.files = shrink.Open(ctx, options, p.lines.file())
	p.lines.Overridden(s.records.LastCopy(), nil).Log(p.lines.summary.Path, p.origin.Host, lineRows.Name, s.host.Logger)
	first := *p
	first.lines.isFaulty = s.files.IsFaulty(lineRows.Name)
	return &first
}

// ReviewFiles compares the next plan's lines with those in effect.
func (s *state) ReviewFiles(next backend.Plan, review shrink.Review) {
	p := next.(*plan)
	s.files.Review(p.lines.file(), review)
	keys := p.lines.Overridden(s.records.LastCopy(), s.editedLines.File())
	keys.Warn(p.lines.summary.Path, p.origin.Host, lineRows.Name, review.Problems)
}

// Sources implements dataset.Sourced.
func (s *state) Sources() []dataset.Source { return s.files.Sources(lineRows.Name) }

// record is the opposite of lineReader's.
func (l *line) record() dataset.Record {
	record := dataset.Record{
		"logical_access_id": listing.Escape(l.logical), "physical_access_id": l.physical, "relay_agent": l.relayAgent,
		"cell_id": l.cell, "user_name": l.user, "private": l.private.String(),
	}
	if len(l.mobility) > 0 {
		record["mobility_parameters"] = "0x" + hex.EncodeToString(l.mobility)
	}
	l.writePlace(record)
	l.writeService(record)
	return record
}

func (p *place) writePlace(to dataset.Record) {
	to["line_identifier"], to["operator_specific_gi"] = p.lineIdentifier, p.operatorSpecific
	if civic := p.address(); civic != nil {
		to["country"] = string(civic.Country)
		for _, part := range civic.Parts {
			to[part.Field.String()] = part.Value
		}
	}
	if p.point != nil {
		decimal := func(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }
		to["latitude"], to["longitude"] = decimal(p.point.Latitude), decimal(p.point.Longitude)
		if p.point.AltitudeUnit != 0 {
			to["altitude"] = decimal(p.point.Altitude)
		}
	}
}

func (s *service) writeService(to dataset.Record) {
	to["policy_contact"], to["emergency_uri"], to["terminal_type"] = s.policyContact, s.emergencyURI, s.terminalType
	to["tftp_server"], to["acs_server"], to["sip_outbound_proxy"], to["sads_id"] = s.tftpServer, s.acsServer, s.sipProxy, s.sadsID
	access.WriteNetwork(to, s.network)
	number := func(column string, value *uint32) {
		if value != nil {
			to[column] = strconv.FormatUint(uint64(*value), 10)
		}
	}
	if s.gate != nil {
		to["gate_rules"] = strings.Join(s.gate.FilterRules, "; ")
		number("gate_uplink", s.gate.BandwidthUp)
		number("gate_downlink", s.gate.BandwidthDown)
	}
	for _, qos := range s.qos {
		var media []string
		for _, each := range qos.MediaTypes {
			media = append(media, access.Name(each))
		}
		to["qos_application_classes"], to["qos_media_types"] = strings.Join(qos.ApplicationClasses, " "), strings.Join(media, " ")
		number("qos_priority", qos.Priority)
		number("qos_uplink", qos.BandwidthUp)
		number("qos_downlink", qos.BandwidthDown)
		number("qos_transport_class", qos.TransportClass)
	}
}

// String lists the members, as a cell does.
func (s set[E]) String() string {
	var names []string
	for _, member := range s.members() {
		switch typed := any(member).(type) {
		case e2.Item:
			names = append(names, access.Name(typed))
		case e2.Event:
			names = append(names, access.Name(typed))
		}
	}
	return strings.Join(names, " ")
}
