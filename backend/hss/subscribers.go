package hss

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"reflect"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store/overlay"
	"github.com/secant-dra/secant/internal/store/shrink"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/slh"
)

// subscriber is a row of the file, as it goes into an answer.
type subscriber struct {
	IMSI, MSISDN  wire.Digits
	Nodes         []slh.ServingNode // the preferred one first
	LMSI          []byte
	HomeGMLC, PPR netip.Addr
	Cells         overlay.Cells // as it is listed
}

func subscriberColumns() csvfile.Columns {
	return csvfile.Columns{Required: []string{"imsi"}, Optional: []string{
		"msisdn", "mme_name", "mme_realm", "sgsn_number", "sgsn_name", "sgsn_realm", "sgsn_s4", "msc_number", "lmsi", "aaa_server",
		"lcs_capabilities", "sgsn_lcs_capabilities", "msc_lcs_capabilities", "aaa_lcs_capabilities",
		"vgmlc_address", "mme_vgmlc_address", "sgsn_vgmlc_address", "msc_vgmlc_address", "aaa_vgmlc_address",
		"hgmlc_address", "ppr_address",
	}}
}

func readSubscribers(into *overlay.File[subscriber], file csvfile.File, problems backend.Problems) shrink.File {
	lineOf, byMSISDN := map[*subscriber]int{}, map[wire.Digits]*subscriber{}
	summary := file.Read(subscriberColumns(), input.Problems(problems), nil, func(row *csvfile.Row) {
		user := readSubscriber(row)
		if row.Failed() {
			return
		}
		switch sameIMSI, sameMSISDN := into.Add(user), byMSISDN[user.MSISDN]; {
		case sameIMSI != nil && user.answersLike(sameIMSI):
			row.Warnf("", "the row repeats line %d, and is ignored", lineOf[sameIMSI])
		case sameIMSI != nil:
			row.Errorf("imsi", "%s is also on line %d, with other values: expected one row for each subscriber", user.IMSI,
				lineOf[sameIMSI])
		case sameMSISDN != nil:
			row.Errorf("msisdn", "%s also belongs to IMSI %s on line %d: expected one subscriber for each number", user.MSISDN,
				sameMSISDN.IMSI, lineOf[sameMSISDN])
		case user.MSISDN != 0:
			byMSISDN[user.MSISDN] = user
		}
		lineOf[user] = row.Line()
	})
	into.Index()
	return shrink.File{Key: subscribers.Name, Summary: summary, Skipped: summary.Rows - into.Len()}
}

func (s *subscriber) answersLike(other *subscriber) bool {
	respelled := *s
	respelled.Cells = other.Cells
	return reflect.DeepEqual(&respelled, other)
}

func readSubscriber(row *csvfile.Row) *subscriber {
	user := &subscriber{Nodes: readNodes(row)}
	user.IMSI, _ = row.IMSI("imsi")
	user.MSISDN, _ = row.MSISDN("msisdn")
	user.HomeGMLC, _ = row.Addr("hgmlc_address")
	user.PPR, _ = row.Addr("ppr_address")
	// An LMSI means something only to the VLR that gave it out.
	var local lmsi
	if row.Text("lmsi", &local) && row.Get("msc_number") != "" {
		user.LMSI = local
	}
	if !row.Failed() {
		user.Cells = cellsOf(row)
	}
	return user
}

// readNodes returns the nodes that the row names, the newest core network first.
func readNodes(row *csvfile.Row) []slh.ServingNode {
	var mme, sgsn, msc, aaa slh.ServingNode
	row.Text("mme_name", &mme.MMEName)
	row.Text("mme_realm", &mme.MMERealm)
	sgsn.SGSNNumber, _ = row.MSISDN("sgsn_number")
	row.Text("sgsn_name", &sgsn.SGSNName)
	row.Text("sgsn_realm", &sgsn.SGSNRealm)
	msc.MSCNumber, _ = row.MSISDN("msc_number")
	row.Text("aaa_server", &aaa.AAAServer)

	// Clause 5.2.1.2: an MME has no capabilities, and an S4-SGSN has set 5.
	shared := readCapabilities(row, "lcs_capabilities")
	sgsn.Capabilities = cmp.Or(readCapabilities(row, "sgsn_lcs_capabilities"), shared)
	msc.Capabilities = cmp.Or(readCapabilities(row, "msc_lcs_capabilities"), shared)
	aaa.Capabilities = cmp.Or(readCapabilities(row, "aaa_lcs_capabilities"), shared)
	if isS4, _ := row.Bool("sgsn_s4"); isS4 {
		sgsn.Capabilities = slh.CapabilitySet5
	}

	var nodes []slh.ServingNode
	visited, _ := row.Addr("vgmlc_address")
	add := func(node slh.ServingNode, isNamed bool, gmlcColumn string) {
		own, _ := row.Addr(gmlcColumn)
		node.GMLCAddress = cmp.Or(own, visited)
		if isNamed {
			nodes = append(nodes, node)
		}
	}
	add(mme, mme.MMEName != "", "mme_vgmlc_address")
	add(sgsn, sgsn.SGSNNumber != 0 || sgsn.SGSNName != "", "sgsn_vgmlc_address")
	add(msc, msc.MSCNumber != 0, "msc_vgmlc_address")
	add(aaa, aaa.AAAServer != "", "aaa_vgmlc_address")
	return nodes
}

const (
	lastSet = 5
	allSets = 1<<lastSet - 1
)

// readCapabilities reads the AVP's mask, or sets by name. "4 5" is refused, since "5" alone is a mask.
func readCapabilities(row *csvfile.Row, column string) slh.CapabilitySets {
	const expected = "expected a bit mask from 0 to 31, in which set 5 is 16, or names such as \"set4 set5\""
	cell := row.Get(column)
	if !strings.HasPrefix(strings.ToLower(cell), "set") {
		// A spreadsheet may write 16 as "16,00", which is one number.
		if len(row.List(column)) > 1 && !strings.HasSuffix(strings.TrimRight(cell, "0"), ",") {
			row.Errorf(column, "%q is neither one mask nor names of sets: %s", cell, expected)
			return 0
		}
		mask, _ := row.Uint32(column)
		if mask > allSets {
			row.Errorf(column, "%q is too large: %s", cell, expected)
		}
		return slh.CapabilitySets(mask)
	}
	var sets slh.CapabilitySets
	for _, item := range row.List(column) {
		name := strings.TrimPrefix(strings.ToLower(item), "set")
		if name == "" { // the first word of "set 5"
			continue
		}
		number, err := strconv.Atoi(name)
		if err != nil || number < 1 || number > lastSet {
			sets = 0
			break
		}
		sets |= slh.CapabilitySet1 << (number - 1)
	}
	if sets == 0 {
		row.Errorf(column, "%q does not name sets from 1 to 5: %s", cell, expected)
	}
	return sets
}

func nameCapabilities(sets slh.CapabilitySets) string {
	var names []string
	for number := 1; number <= lastSet; number++ {
		if sets&(slh.CapabilitySet1<<(number-1)) != 0 {
			names = append(names, "set"+strconv.Itoa(number))
		}
	}
	return strings.Join(names, " ")
}

// lmsi is a Local Mobile Station Identity: four octets (3GPP TS 23.003).
type lmsi []byte

// UnmarshalText reads hexadecimal, whose leading zeros a spreadsheet may have dropped.
func (l *lmsi) UnmarshalText(text []byte) error {
	digits := strings.NewReplacer(" ", "", ":", "").Replace(strings.TrimPrefix(strings.ToLower(string(text)), "0x"))
	value, err := strconv.ParseUint(digits, 16, 32)
	if err != nil {
		return fmt.Errorf("%q is not an LMSI: expected four octets in hexadecimal, such as 0a1b2c3d", text)
	}
	*l = binary.BigEndian.AppendUint32(nil, uint32(value))
	return nil
}

// String has a prefix, without which a spreadsheet would take some for numbers.
func (l *lmsi) String() string { return fmt.Sprintf("0x%x", []byte(*l)) }
