package location

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"strings"
	"time"
)

// PIDF is a location as a presence document (RFC 4119, RFC 5139 and RFC 5491).
type PIDF struct {
	Entity    string    // a URI for whoever is located; anonymous when empty
	Civic     *Civic    // optional
	Point     *Point    // optional; taken as WGS 84
	Timestamp time.Time // optional
}

const anonymousEntity = "pres:anonymous@anonymous.invalid"

// Bytes returns the value of PIDF-Location-Object.
func (p PIDF) Bytes() []byte {
	if p.Entity == "" {
		p.Entity = anonymousEntity
	}
	var out bytes.Buffer
	out.WriteString(`<?xml version="1.0" encoding="UTF-8"?>`)
	fmt.Fprintf(&out, `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" entity="%s">`, escaped(p.Entity))
	out.WriteString(`<tuple id="access"><status><gp:geopriv><gp:location-info>`)
	if p.Point != nil {
		p.Point.writeGML(&out)
	}
	if p.Civic != nil {
		p.Civic.writeXML(&out)
	}
	// With no rules stated, RFC 4119 forbids passing the location on.
	out.WriteString(`</gp:location-info><gp:usage-rules/></gp:geopriv></status>`)
	if !p.Timestamp.IsZero() {
		fmt.Fprintf(&out, `<timestamp>%s</timestamp>`, p.Timestamp.UTC().Format(time.RFC3339))
	}
	out.WriteString(`</tuple></presence>`)
	return out.Bytes()
}

// writeGML uses the three-dimensional system only for meters: GML has no place for floors.
func (p Point) writeGML(out *bytes.Buffer) {
	system, position := 4326, decimal(p.Latitude)+" "+decimal(p.Longitude)
	if p.AltitudeUnit == Meters {
		system, position = 4979, position+" "+decimal(p.Altitude)
	}
	fmt.Fprintf(out, `<gml:Point xmlns:gml="http://www.opengis.net/gml" srsName="urn:ogc:def:crs:EPSG::%d"><gml:pos>%s</gml:pos></gml:Point>`, system, position)
}

func (c Civic) writeXML(out *bytes.Buffer) {
	out.WriteString(`<ca:civicAddress xmlns:ca="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"`)
	if tag := c.Get(Language); tag != "" {
		fmt.Fprintf(out, ` xml:lang="%s"`, escaped(withScript(tag, c.Get(Script))))
	}
	fmt.Fprintf(out, `><ca:country>%s</ca:country>`, escaped(string(c.Country)))
	for _, name := range fieldNames {
		if value := c.Get(name.field); value != "" && name.element != "" {
			fmt.Fprintf(out, `<ca:%s>%s</ca:%[1]s>`, name.element, escaped(value))
		}
	}
	out.WriteString(`</ca:civicAddress>`)
}

// withScript puts the script where a language tag has it: sr-RS and Latn give sr-Latn-RS.
func withScript(tag, script string) string {
	if script == "" || strings.Contains(strings.ToLower(tag), "-"+strings.ToLower(script)) {
		return tag
	}
	language, _, _ := strings.Cut(tag, "-")
	return language + "-" + script + tag[len(language):]
}

func escaped(text string) string {
	var out strings.Builder
	_ = xml.EscapeText(&out, []byte(text)) // a strings.Builder does not fail
	return out.String()
}
