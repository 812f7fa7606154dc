// Package codec checks, reads and builds whole Diameter messages by a dictionary.
//
// A backend that answers with one AVP:
//
//	avps, fault := dictionary.Read(request.Frame, wire.UserName)
//	if fault != nil {
//		return nil, fault
//	}
//	line := lines[avps.Text(wire.UserName)]
//	return dictionary.Answer(&request.Request, origin, wire.Success).Text(e2.LogicalAccessID, line).Frame(), nil
package codec

import (
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/secant-dra/secant/wire"
)

// DefaultMaxDepth is how deep Grouped AVPs may nest, unless WithMaxDepth says otherwise.
const DefaultMaxDepth = 16

// Dictionary knows AVPs and commands. It is immutable, and safe for concurrent use.
type Dictionary struct {
	avps     map[wire.AVPID]*definition
	names    map[string]wire.AVPID // in lower case
	commands map[commandKey]*command
	maxDepth int
}

type definition struct {
	name     string
	kind     datatype.TypeID
	typeName string
	flags    wire.AVPFlags
	values   []*dict.Enum
	members  grammar
}

type commandKey struct {
	application wire.Application
	code        wire.Command
}

type command struct {
	name    string
	request grammar
}

// grammar says how often each AVP may occur. Like `*[ AVP ]`, it allows those that it does not list.
type grammar []rule

type rule struct {
	id          wire.AVPID
	least, most int // most is zero for no limit
}

// WithMaxDepth returns a dictionary that refuses Grouped AVPs nested deeper than this.
func (d *Dictionary) WithMaxDepth(depth int) *Dictionary {
	limited := *d
	limited.maxDepth = depth
	return &limited
}

// MaxDepth returns how deep Grouped AVPs may nest.
func (d *Dictionary) MaxDepth() int { return d.maxDepth }

// Lookup finds an AVP by its name in any case. "CODE" and "CODE/VENDOR" name any AVP, known or not.
func (d *Dictionary) Lookup(name string) (wire.AVPID, bool) {
	if id, ok := d.names[strings.ToLower(name)]; ok {
		return id, true
	}
	codeText, vendorText, hasVendor := strings.Cut(name, "/")
	if !hasVendor {
		vendorText = "0"
	}
	code, codeErr := strconv.ParseUint(codeText, 10, 32)
	vendor, vendorErr := strconv.ParseUint(vendorText, 10, 32)
	if codeErr != nil || vendorErr != nil {
		return 0, false
	}
	return wire.NewAVPID(uint32(code), wire.Vendor(vendor)), true
}

// Name returns an AVP's name, or "CODE" or "CODE/VENDOR" if it is unknown.
func (d *Dictionary) Name(id wire.AVPID) string {
	if known := d.avps[id]; known != nil {
		return known.name
	}
	return id.String()
}

// Names returns the name of every AVP, sorted.
func (d *Dictionary) Names() []string {
	names := make([]string, 0, len(d.avps))
	for _, known := range d.avps {
		names = append(names, known.name)
	}
	slices.Sort(names)
	return names
}

// TypeName returns an AVP's data type as dictionary files spell it, such as "Unsigned32" or "Grouped",
// or "" if the AVP is unknown.
func (d *Dictionary) TypeName(id wire.AVPID) string {
	if known := d.avps[id]; known != nil {
		return known.typeName
	}
	return ""
}

// Flags returns the flags to send an AVP with: M only where its specification demands it.
func (d *Dictionary) Flags(id wire.AVPID) wire.AVPFlags {
	if known := d.avps[id]; known != nil {
		return known.flags
	}
	return wire.Optional
}

// CommandName returns a command's name without "-Request" or "-Answer", or "" if it is unknown.
func (d *Dictionary) CommandName(application wire.Application, code wire.Command) string {
	if known := d.commands[commandKey{application, code}]; known != nil {
		return known.name
	}
	return ""
}

// ValueName returns the name of an enumerated value, and whether it has one. If not, it is the number.
func (d *Dictionary) ValueName(id wire.AVPID, value uint32) (string, bool) {
	if known := d.avps[id]; known != nil {
		for _, item := range known.values {
			if uint32(item.Code) == value {
				return item.Name, true
			}
		}
	}
	return strconv.FormatUint(uint64(value), 10), false
}

// LookupValue finds an enumerated value by its name, in any case and with any punctuation.
func (d *Dictionary) LookupValue(id wire.AVPID, name string) (uint32, bool) {
	if known := d.avps[id]; known != nil {
		for _, item := range known.values {
			if strings.EqualFold(bare(item.Name), bare(name)) {
				return uint32(item.Code), true
			}
		}
	}
	return 0, false
}

func bare(name string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsLetter(c) || unicode.IsDigit(c) {
			return c
		}
		return -1
	}, name)
}
