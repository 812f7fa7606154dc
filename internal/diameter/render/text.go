package render

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// String returns a heading and one indented line for each AVP, safe to print on a terminal.
func (m Message) String() string {
	heading := m.Command
	if m.Name != "" {
		heading += " " + Escape(m.Name)
	}
	var lines strings.Builder
	writeLines(&lines, m.AVPs, "  ")
	return fmt.Sprintf("%s (%s, flags %s, hop-by-hop 0x%08x, end-to-end 0x%08x)%s\n%s",
		heading, m.Application, cmp.Or(m.Flags, "none"), uint32(m.HopByHop), uint32(m.EndToEnd), malformed(m.Fault), lines.String())
}

// writeLines writes one line for each AVP, with the members of a group indented further.
func writeLines(text *strings.Builder, avps []AVP, indent string) {
	for _, avp := range avps {
		text.WriteString(indent)
		if avp.Name != "" && strings.Trim(avp.Name, "0123456789/") == "" {
			text.WriteString("AVP ")
		}
		text.WriteString(Escape(avp.Name) + ":")
		if avp.Value != "" {
			text.WriteString(" " + Escape(avp.Value))
		}
		text.WriteString(malformed(avp.Fault) + "\n")
		writeLines(text, avp.Members, indent+"  ")
	}
}

func malformed(fault string) string {
	if fault == "" {
		return ""
	}
	return " [malformed: " + Escape(fault) + "]"
}

// Escape makes a peer's text safe for a terminal. Characters that could move the cursor, start a line or
// reorder one become Go escapes.
func Escape(text string) string {
	var escaped strings.Builder
	for len(text) > 0 {
		c, size := utf8.DecodeRuneInString(text)
		if unicode.IsPrint(c) && (c != utf8.RuneError || size > 1) {
			escaped.WriteString(text[:size])
		} else {
			escaped.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return escaped.String()
}
