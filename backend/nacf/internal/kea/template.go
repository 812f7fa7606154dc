package kea

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

const defaultTemplate = "{remote_id} {circuit_id}"

// Template makes a line's name from a relay's ids. The zero value is the remote id, a space and the circuit id.
type Template struct{ text string }

// UnmarshalText reads text with ids in braces.
func (t *Template) UnmarshalText(text []byte) error {
	read := Template{string(text)}
	name, err := read.expand(Relay{"c", "r", "s"})
	if err == nil && name == "" {
		err = fmt.Errorf("%q names no id: expected a template such as %q", text, defaultTemplate)
	}
	if err == nil {
		*t = read
	}
	return err
}

// Name returns the line's name, or "" if the relay gave none of the template's ids.
func (t Template) Name(relay Relay) string {
	name, _ := t.expand(relay) // checked when it was read
	return name
}

func (t Template) expand(relay Relay) (string, error) {
	var name strings.Builder
	var some, lacking bool
	for rest := cmp.Or(t.text, defaultTemplate); rest != ""; {
		literal, after, opened := strings.Cut(rest, "{")
		name.WriteString(literal)
		if !opened {
			break
		}
		field, after, closed := strings.Cut(after, "}")
		field, inHex := strings.CutSuffix(field, ":hex")
		id, known := relay.id(field)
		if !closed || !known {
			return "", fmt.Errorf("%q has an unknown field: expected {remote_id}, {circuit_id} or {subscriber_id}, "+
				"each with an optional :hex", t.text)
		}
		if inHex || !isPrintable(id) {
			id = hex.EncodeToString([]byte(id))
		}
		name.WriteString(id)
		some, lacking, rest = some || id != "", lacking || id == "", after
	}
	switch {
	case !some:
		return "", nil
	case lacking:
		return strings.TrimSpace(name.String()), nil
	default:
		return name.String(), nil
	}
}

func (r Relay) id(field string) (id string, known bool) {
	switch field {
	case "circuit_id":
		return r.CircuitID, true
	case "remote_id":
		return r.RemoteID, true
	case "subscriber_id":
		return r.SubscriberID, true
	default:
		return "", false
	}
}

func isPrintable(id string) bool {
	return utf8.ValidString(id) && !strings.ContainsFunc(id, func(r rune) bool { return !unicode.IsPrint(r) })
}
