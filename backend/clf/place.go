package clf

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/text/language"

	"github.com/secant-dra/secant/internal/input/csvfile"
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

// locationBuffers hold a location while its answer is written, so that a query allocates none.
var locationBuffers = sync.Pool{New: func() any { return new(locationBuffer) }}

type locationBuffer [2048]byte

// encoded returns the Location-Information, less the PIDF-LO document. Its civic address is appended to buffer.
func (p *place) encoded(buffer []byte) e2.Location {
	encoded := e2.Location{LineIdentifier: p.lineIdentifier, OperatorSpecific: p.operatorSpecific}
	if p.civic != "" {
		buffer = append(buffer, p.civic...)
		encoded.Civic = buffer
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
	civic, _ := location.ParseCivic(p.civic)
	return &civic
}

// information returns the Location-Information, in buffer's storage as far as that goes. The document
// names nobody, so that it cannot give away a private user name.
func (l *line) information(buffer []byte, asOf time.Time) e2.Location {
	whole := l.encoded(buffer[:0])
	document, rest := location.PIDF{Point: l.point, Timestamp: asOf, Method: location.Wiremap}, buffer[:0]
	if l.cell != "" {
		document.Method = location.CellSite
	}
	if l.civic != "" {
		civic, _ := location.ParseCivic(l.civic)
		document.Civic, rest = &civic, whole.Civic[len(whole.Civic):]
	}
	if l.civic != "" || l.point != nil {
		whole.PIDF = document.Append(rest)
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
	p.point = readPoint(row)
	if p.point != nil {
		if _, err := p.point.MarshalBinary(); err != nil {
			row.Errorf("", "%v", err)
		}
	}
	return p
}

type civicColumn struct {
	field location.Field
	index int
}

// civicColumns are in the order to encode them. To seek each by its name in every row would be most of a load.
var civicColumns = sync.OnceValue(func() []civicColumn {
	var columns []civicColumn
	for _, field := range location.Fields() {
		columns = append(columns, civicColumn{field, lineColumnIndex(field.String())})
	}
	slices.SortFunc(columns, func(a, b civicColumn) int { return cmp.Compare(rank(a.field), rank(b.field)) })
	return columns
})

func readCivic(row *csvfile.Row) *location.Civic {
	var civic location.Civic
	for _, column := range civicColumns() {
		value := string(row.Cell(column.index))
		if value != "" && rank(column.field) <= 0 {
			value = readTag(row, column.field, value)
		}
		if value != "" {
			civic.Parts = append(civic.Parts, location.Part{Field: column.field, Value: value})
		}
	}
	if len(civic.Parts) > 0 {
		needs(row, "country", civic.Parts[0].Field.String())
	}
	if !row.Text("country", &civic.Country) {
		return nil
	}
	return &civic
}

// readTag returns a language or script as BCP 47 writes it. Any other would make the PIDF-LO document invalid, so it is left out.
func readTag(row *csvfile.Row, field location.Field, cell string) string {
	tag, expected := strings.ReplaceAll(cell, "_", "-"), "a BCP 47 tag such as fr or de-CH"
	var err error
	if field == location.Script {
		expected = "an ISO 15924 code such as Latn"
		_, err = language.ParseScript(tag)
	} else {
		_, err = language.Parse(tag)
	}
	if err != nil {
		row.Warnf(field.String(), "%q is not a %s, and none is sent: expected %s", cell, field, expected)
		return ""
	}
	return tag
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
	if latitude == 0 && longitude == 0 {
		row.Warnf("latitude", "the point 0,0 is at sea, and is sent as it is: expected empty cells if the position is not known")
	}
	point := &location.Point{Latitude: latitude, Longitude: longitude}
	if altitude, ok := row.Float("altitude"); ok {
		point.Altitude, point.AltitudeUnit = altitude, location.Meters
	}
	return point
}
