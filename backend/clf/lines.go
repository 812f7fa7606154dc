package clf

import (
	"encoding/hex"
	"encoding/json"
	"io"
	"slices"
	"strings"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/overlay"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/location"
)

// line is an access record: what the operator knows of a line, bound or not.
type line struct {
	logical, physical, relayAgent string
	user, cell                    string
	private                       itemSet
	unknown                       bool // it has no row
	mayBeLost                     bool // it has none in a faulty file
	place
	*service

	location, keys digest
	mobility       []byte // holds keys: never log it
	row            int
}

// service is the part of a line that many have alike, and so share.
type service struct {
	policyContact, emergencyURI, terminalType string
	network                                   *e2.AccessNetwork
	gate                                      *e2.GateSetting
	qos                                       []e2.QoS

	tftpServer, acsServer, sipProxy, sadsID string

	gateDigest, qosDigest digest
}

// lines are the file's, under those that an operator has stored.
type lines struct {
	*overlay.File[line]
	summary csvfile.Summary
	loaded  instant
	// isFaulty is set if the file lacks rows that it probably ought to have.
	isFaulty bool
}

// of returns the line with this Logical-Access-Id. One that is not known has nothing else,
// but what was private when its row was removed stays so while it has sessions.
func (l lines) of(from store.Reader, logical string) *line {
	if found := l.Get(from, logical); found != nil {
		return found
	}
	missing := &line{logical: logical, unknown: true, service: &service{}}
	held := sessionsByLine.First(from, store.Key(nil).Text(logical))
	if held != nil {
		missing.private = held.LastNotified.Private
	}
	// A lost row is no news: the line keeps its user. With no session to tell its user's wishes, all is private.
	missing.mayBeLost = l.isFaulty && l.Row(logical) == nil
	if missing.mayBeLost && held != nil {
		missing.user = held.User
	} else if missing.mayBeLost {
		missing.private = setOf(e2.Items()...)
	}
	return missing
}

// at returns the lines that agree with a Global-Access-Id. A fixed access is more exact than a cell.
func (l lines) at(from store.Reader, id *e2.AccessID) []*line {
	var found []*line
	switch {
	case id.LogicalAccessID != "":
		if only := l.Get(from, id.LogicalAccessID); only != nil {
			found = []*line{only}
		}
	case id.PhysicalAccessID != "":
		found = l.Find(from, "physical_access_id", id.PhysicalAccessID)
	default:
		return l.inCell(from, id.UserLocation)
	}
	conflict := func(a, b string) bool { return a != "" && b != "" && a != b }
	return slices.DeleteFunc(found, func(each *line) bool {
		return conflict(each.relayAgent, id.RelayAgent) || conflict(each.physical, id.PhysicalAccessID)
	})
}

// inCell prefers the lines that say which kind their cell is. One that does not say stands for either kind.
func (l lines) inCell(from store.Reader, userLocation []byte) []*line {
	cell, err := location.ParseUserLocationWithKind(userLocation)
	if err != nil {
		return nil
	}
	if found := l.Find(from, "cell_id", cell.String()); len(found) > 0 {
		return found
	}
	return l.Find(from, "cell_id", cell.WithoutKind().String())
}

func lineColumns() csvfile.Columns {
	return csvfile.Columns{Required: []string{"logical_access_id"}, Optional: slices.Concat(
		[]string{"physical_access_id", "relay_agent", "cell_id", "user_name", "private", "mobility_parameters"},
		serviceColumns(), placeColumns(),
	)}
}

// lineColumnIndex returns a column's place for Row.Cell.
func lineColumnIndex(column string) int {
	all := lineColumns()
	return slices.Index(slices.Concat(all.Required, all.Optional), column)
}

func serviceColumns() []string {
	return []string{
		"policy_contact", "emergency_uri", "terminal_type", "access_network_type", "aggregation_network_type",
		"gate_rules", "gate_uplink", "gate_downlink",
		"qos_application_classes", "qos_media_types", "qos_priority", "qos_uplink", "qos_downlink", "qos_transport_class",
		"tftp_server", "acs_server", "sip_outbound_proxy", "sads_id",
	}
}

func (l *lines) read(file csvfile.File, seen io.Writer, problems backend.Problems) {
	parse := lineReader()
	l.loaded = currentInstant()
	l.summary = file.Read(lineColumns(), input.Problems(problems), seen, func(row *csvfile.Row) {
		if earlier := l.Add(parse(row)); earlier != nil {
			row.Errorf("logical_access_id", "%q is also on line %d: expected one row for each", earlier.logical, earlier.row)
		}
	})
	l.Index()
}

// lineReader returns a parser whose lines share their services.
func lineReader() func(*csvfile.Row) *line {
	var columns []int
	for _, column := range serviceColumns() {
		columns = append(columns, lineColumnIndex(column))
	}
	services := map[string]*service{}
	var cells store.Key
	checkSyntax := syntaxChecker()
	return func(row *csvfile.Row) *line {
		checkSyntax(row)
		read := readLine(row)
		read.location, read.keys = digestOfPlace(read.encoded(nil)), digestOf(read.mobility)
		read.gather()
		cells = cells[:0]
		for _, column := range columns {
			cells = cells.Text(string(row.Cell(column)))
		}
		read.service = services[string(cells)]
		if read.service == nil {
			read.service = readService(row)
			services[string(cells)] = read.service
		}
		return read
	}
}

// gather puts the strings that every query reads in one allocation, so that they cost one cache miss and not three.
func (l *line) gather() {
	all := l.logical + l.user + l.civic
	user, civic := len(l.logical), len(l.logical)+len(l.user)
	l.logical, l.user, l.civic = all[:user], all[user:civic], all[civic:]
}

func readCell(row *csvfile.Row, column string) string {
	var cell location.Cell
	if !row.Text(column, &cell) {
		return ""
	}
	return cell.String()
}

func readLine(row *csvfile.Row) *line {
	return &line{
		logical: access.Text(row, "logical_access_id"), physical: row.Get("physical_access_id"), relayAgent: row.Get("relay_agent"),
		user: row.Get("user_name"), private: union(readList[itemSet](row, "private")), place: readPlace(row),
		cell: readCell(row, "cell_id"), mobility: readMobility(row), row: row.Line(),
	}
}

func readService(row *csvfile.Row) *service {
	read := &service{
		policyContact: row.Get("policy_contact"), emergencyURI: row.Get("emergency_uri"), terminalType: row.Get("terminal_type"),
		network: access.ReadNetwork(row), gate: readGate(row), qos: readQoS(row),
		tftpServer: row.Get("tftp_server"), acsServer: row.Get("acs_server"),
		sipProxy: row.Get("sip_outbound_proxy"), sadsID: row.Get("sads_id"),
	}
	if read.gate != nil {
		text, _ := json.Marshal(read.gate) // strings and integers cannot fail
		read.gateDigest = digestOf(text)
	}
	if read.qos != nil {
		text, _ := json.Marshal(read.qos)
		read.qosDigest = digestOf(text)
	}
	return read
}

func readList[T any, P interface {
	*T
	UnmarshalText(text []byte) error
}](row *csvfile.Row, column string) []T {
	var values []T
	for _, text := range row.List(column) {
		var value T
		if err := P(&value).UnmarshalText([]byte(text)); err != nil {
			row.Errorf(column, "%v", err)
		}
		values = append(values, value)
	}
	return values
}

func readNumber(row *csvfile.Row, column string) *uint32 {
	if number, ok := row.Uint32(column); ok {
		return new(number)
	}
	return nil
}

// needs reports the first of the columns that has a value while the one they depend on has none.
func needs(row *csvfile.Row, needed string, columns ...string) {
	if row.Get(needed) != "" {
		return
	}
	if i := slices.IndexFunc(columns, func(column string) bool { return row.Get(column) != "" }); i >= 0 {
		row.Errorf(needed, "is empty: expected a value, since the row has %s", columns[i])
	}
}

func readGate(row *csvfile.Row) *e2.GateSetting {
	needs(row, "gate_rules", "gate_uplink", "gate_downlink")
	gate := e2.GateSetting{BandwidthUp: readNumber(row, "gate_uplink"), BandwidthDown: readNumber(row, "gate_downlink")}
	for rule := range strings.FieldsFuncSeq(row.Get("gate_rules"), func(c rune) bool { return c == ';' || c == '\n' }) {
		rule = strings.TrimSpace(rule)
		if rule != "" {
			gate.FilterRules = append(gate.FilterRules, rule)
		}
	}
	if gate.FilterRules == nil {
		return nil
	}
	return &gate
}

func readQoS(row *csvfile.Row) []e2.QoS {
	qos := e2.QoS{
		ApplicationClasses: row.List("qos_application_classes"), MediaTypes: readList[e2.MediaType](row, "qos_media_types"),
		Priority: readNumber(row, "qos_priority"), TransportClass: readNumber(row, "qos_transport_class"),
		BandwidthUp: readNumber(row, "qos_uplink"), BandwidthDown: readNumber(row, "qos_downlink"),
	}
	if len(qos.ApplicationClasses)+len(qos.MediaTypes) == 0 &&
		qos.Priority == nil && qos.TransportClass == nil && qos.BandwidthUp == nil && qos.BandwidthDown == nil {
		return nil
	}
	return []e2.QoS{qos}
}

// readMobility never quotes the cell, which holds keys.
func readMobility(row *csvfile.Row) []byte {
	if row.Get("mobility_parameters") == "" {
		return nil
	}
	needs(row, "user_name", "mobility_parameters")
	digits := strings.TrimPrefix(row.Get("mobility_parameters"), "0x")
	digits = strings.ReplaceAll(strings.ReplaceAll(digits, " ", ""), ":", "")
	members, err := hex.DecodeString(digits)
	if err != nil || wire.Group(members).Check() != nil {
		row.Errorf("mobility_parameters", "cannot be read: expected the member AVPs of Mobility-Service-Parameters in hex")
	}
	return members
}
