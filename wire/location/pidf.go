package location

import (
	"bytes"
	"encoding/xml"
	"math"
	"strings"
	"time"
	"unicode/utf8"
)

// PIDF is a location as a presence document (RFC 4119, RFC 5139 and RFC 5491).
type PIDF struct {
	Entity    string    // a URI for whoever is located; anonymous when empty
	Civic     *Civic    // optional
	Point     *Point    // optional; taken as WGS 84
	Timestamp time.Time // optional
	Method    Method    // optional
}

// Method says how a location was found. It is a token of IANA's registry (RFC 4119 section 2.2.3).
type Method string

// The methods of an access network.
const (
	Wiremap  Method = "Wiremap" // from the records of where a line ends
	CellSite Method = "Cell"    // the place of the cell
)

const anonymousEntity = "pres:anonymous@anonymous.invalid"

// Append appends the value of PIDF-Location-Object.
func (p PIDF) Append(out []byte) []byte {
	out = append(out, `<?xml version="1.0" encoding="UTF-8"?>`+
		`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" entity="`...)
	if p.Entity == "" {
		out = append(out, anonymousEntity...)
	} else {
		out = appendEscaped(out, p.Entity)
	}
	out = append(out, `">`...)
	// Each form has a tuple of its own, since both say where the same target is (RFC 5491 section 3, rule 2).
	var ending []byte
	if p.Point != nil || p.Civic == nil {
		out = append(out, `<tuple id="access"><status><gp:geopriv><gp:location-info>`...)
		if p.Point != nil {
			out = p.Point.appendGML(out)
		}
		start := len(out)
		out = p.appendEnding(out)
		ending = out[start:]
	}
	switch {
	case p.Civic == nil:
	case ending == nil:
		out = p.appendEnding(p.Civic.appendXML(append(out, `<tuple id="access"><status><gp:geopriv><gp:location-info>`...)))
	default:
		out = append(p.Civic.appendXML(append(out, `<tuple id="civic"><status><gp:geopriv><gp:location-info>`...)), ending...)
	}
	return append(out, `</presence>`...)
}

// appendEnding appends what follows the location in a tuple.
func (p PIDF) appendEnding(out []byte) []byte {
	// With no rules stated, RFC 4119 forbids passing the location on.
	out = append(out, `</gp:location-info><gp:usage-rules/>`...)
	if p.Method != "" {
		out = append(appendEscaped(append(out, `<gp:method>`...), string(p.Method)), `</gp:method>`...)
	}
	out = append(out, `</gp:geopriv></status>`...)
	if !p.Timestamp.IsZero() {
		out = append(p.Timestamp.UTC().AppendFormat(append(out, `<timestamp>`...), time.RFC3339), `</timestamp>`...)
	}
	return append(out, `</tuple>`...)
}

// appendGML uses the three-dimensional system only for meters: GML has no place for floors.
func (p Point) appendGML(out []byte) []byte {
	system, position := "4326", decimal(p.Latitude)+" "+decimal(p.Longitude)
	if p.AltitudeUnit == Meters {
		system, position = "4979", position+" "+decimal(p.Altitude)
	}
	return appendAll(out, `<gml:Point xmlns:gml="http://www.opengis.net/gml" srsName="urn:ogc:def:crs:EPSG::`, system,
		`"><gml:pos>`, position, `</gml:pos></gml:Point>`)
}

func (c Civic) appendXML(out []byte) []byte {
	out = append(out, `<ca:civicAddress xmlns:ca="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"`...)
	if tag := c.Get(Language); tag != "" {
		out = append(appendEscaped(append(out, ` xml:lang="`...), withScript(tag, c.Get(Script))), '"')
	}
	out = appendElement(append(out, '>'), "country", string(c.Country))
	var present [math.MaxUint8 + 1]bool // avoids a search for each of the many fields that an address lacks
	for _, part := range c.Parts {
		present[part.Field] = true
	}
	for i := range fieldNames {
		name := &fieldNames[i]
		if !present[name.field] || name.element == "" {
			continue
		}
		if value := c.Get(name.field); value != "" {
			out = appendElement(out, name.element, value)
		}
	}
	return append(out, `</ca:civicAddress>`...)
}

func appendElement(out []byte, name, value string) []byte {
	out = append(append(append(out, "<ca:"...), name...), '>')
	return append(append(append(appendEscaped(out, value), "</ca:"...), name...), '>')
}

func appendAll(out []byte, texts ...string) []byte {
	for _, text := range texts {
		out = append(out, text...)
	}
	return out
}

// withScript puts the script where a language tag has it: sr-RS and Latn give sr-Latn-RS.
func withScript(tag, script string) string {
	if script == "" || strings.Contains(strings.ToLower(tag), "-"+strings.ToLower(script)) {
		return tag
	}
	language, _, _ := strings.Cut(tag, "-")
	return language + "-" + script + tag[len(language):]
}

// appendEscaped calls package xml, which allocates, only for text that may need escaping.
func appendEscaped(out []byte, text string) []byte {
	for _, c := range text {
		if c < ' ' || c >= utf8.RuneError || c == '"' || c == '&' || c == '\'' || c == '<' || c == '>' {
			var escaped bytes.Buffer
			_ = xml.EscapeText(&escaped, []byte(text)) // a bytes.Buffer does not fail
			return append(out, escaped.Bytes()...)
		}
	}
	return append(out, text...)
}
