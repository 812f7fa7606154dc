package clf

import (
	"cmp"
	"slices"

	"github.com/secant-dra/secant/internal/csvfile"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/location"
)

// place is where a line is.
type place struct {
	encoded e2.Location // less the PIDF-LO document, which is too large to keep for every line
	civic   *location.Civic
	point   *location.Point
}

// information returns the Location-Information. The document names nobody, so that it cannot give
// away a private user name.
func (p *place) information() e2.Location {
	whole := p.encoded
	if p.civic != nil || p.point != nil {
		whole.PIDF = string(location.PIDF{Civic: p.civic, Point: p.point}.Bytes())
	}
	return whole
}

// data returns the Location-Data, which holds one form only: the civic address if there is one.
func (p *place) data() ([]byte, error) {
	switch {
	case p.civic != nil:
		return location.Data{Civic: p.civic}.MarshalBinary()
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
	p := place{
		encoded: e2.Location{LineIdentifier: row.Get("line_identifier"), OperatorSpecific: row.Get("operator_specific_gi")},
		civic:   readCivic(row),
		point:   readPoint(row),
	}
	var err error
	if p.civic != nil {
		if p.encoded.Civic, err = p.civic.MarshalBinary(); err != nil {
			row.Errorf("", "%v", err)
		}
	}
	if p.point != nil {
		if p.encoded.Geospatial, err = p.point.MarshalBinary(); err != nil {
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
