package clf

import (
	"cmp"
	"slices"

	"github.com/secant-dra/secant/internal/csvfile"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/location"
)

// place is where a line is. A million lines are held at once, so it keeps the smallest form of each
// value, which readPlace has checked, and makes the others when asked.
type place struct {
	lineIdentifier, operatorSpecific string
	civic                            string // as Civic-Location carries it
	point                            *location.Point
}

// encoded returns the Location-Information, less the PIDF-LO document.
func (p *place) encoded() e2.Location {
	encoded := e2.Location{LineIdentifier: p.lineIdentifier, OperatorSpecific: p.operatorSpecific}
	if p.civic != "" {
		encoded.Civic = []byte(p.civic)
	}
	if p.point != nil {
		encoded.Geospatial, _ = p.point.MarshalBinary()
	}
	return encoded
}

func (p *place) address() *location.Civic {
	if p.civic == "" {
		return nil
	}
	civic, _ := location.ParseCivic([]byte(p.civic))
	return &civic
}

// information returns the Location-Information. The document names nobody, so that it cannot give
// away a private user name.
func (p *place) information() e2.Location {
	whole := p.encoded()
	if p.civic != "" || p.point != nil {
		whole.PIDF = string(location.PIDF{Civic: p.address(), Point: p.point}.Bytes())
	}
	return whole
}

// data returns the Location-Data, which holds one form only: the civic address if there is one.
func (p *place) data() ([]byte, error) {
	switch {
	case p.civic != "":
		return location.Data{Civic: p.address()}.MarshalBinary()
	case p.point != nil:
		return location.Data{Point: p.point}.MarshalBinary()
	default:
		return nil, nil
	}
}

func placeColumns() []string {
	columns := []string{"line_identifier", "operator_specific_gi", "latitude", "longitude", "altitude", "country"}
	for _, field := range location.Fields() {
		columns = append(columns, field.String())
	}
	return columns
}

func readPlace(row *csvfile.Row) place {
	p := place{lineIdentifier: row.Get("line_identifier"), operatorSpecific: row.Get("operator_specific_gi")}
	if civic := readCivic(row); civic != nil {
		encoded, err := civic.MarshalBinary()
		if err != nil {
			row.Errorf("", "%v", err)
		}
		p.civic = string(encoded)
	}
	if p.point = readPoint(row); p.point != nil {
		if _, err := p.point.MarshalBinary(); err != nil {
			row.Errorf("", "%v", err)
		}
	}
	return p
}

func readCivic(row *csvfile.Row) *location.Civic {
	var civic location.Civic
	for _, field := range location.Fields() {
		if value := row.Get(field.String()); value != "" {
			civic.Parts = append(civic.Parts, location.Part{Field: field, Value: value})
		}
	}
	slices.SortFunc(civic.Parts, func(a, b location.Part) int { return cmp.Compare(rank(a.Field), rank(b.Field)) })
	if len(civic.Parts) > 0 {
		needs(row, "country", civic.Parts[0].Field.String())
	}
	if !row.Text("country", &civic.Country) {
		return nil
	}
	return &civic
}

// rank orders fields by number, but for the language and script, which apply to what follows them.
func rank(field location.Field) int {
	switch field {
	case location.Language:
		return -1
	case location.Script:
		return 0
	default:
		return int(field)
	}
}

func readPoint(row *csvfile.Row) *location.Point {
	needs(row, "latitude", "longitude", "altitude")
	needs(row, "longitude", "latitude")
	latitude, hasLatitude := row.Float("latitude")
	longitude, hasLongitude := row.Float("longitude")
	if !hasLatitude || !hasLongitude {
		return nil
	}
	point := &location.Point{Latitude: latitude, Longitude: longitude}
	if altitude, ok := row.Float("altitude"); ok {
		point.Altitude, point.AltitudeUnit = altitude, location.Meters
	}
	return point
}
