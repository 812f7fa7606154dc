package location

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Field is a part of a civic address: a CAtype of RFC 4776.
type Field uint8

// The fields that most addresses have. Fields lists them all.
const (
	Language    Field = 0
	Region      Field = 1
	City        Field = 3
	HouseNumber Field = 19
	Postcode    Field = 24
	Street      Field = 34
	Script      Field = 128
)

type fieldName struct {
	field   Field
	column  string
	element string
}

// fieldNames is in the order that the schema of RFC 5139 gives the elements.
var fieldNames = []fieldName{
	{Language, "language", ""}, {Script, "script", ""},
	{Region, "region", "A1"}, {2, "county", "A2"}, {City, "city", "A3"},
	{4, "city_division", "A4"}, {5, "neighborhood", "A5"}, {6, "street_group", "A6"},
	{38, "street_pre_modifier", "PRM"}, {16, "street_pre_direction", "PRD"}, {Street, "street", "RD"},
	{18, "street_suffix", "STS"}, {17, "street_post_direction", "POD"}, {39, "street_post_modifier", "POM"},
	{35, "street_section", "RDSEC"}, {36, "street_branch", "RDBR"}, {37, "street_sub_branch", "RDSUBBR"},
	{HouseNumber, "house_number", "HNO"}, {20, "house_number_suffix", "HNS"}, {21, "landmark", "LMK"},
	{22, "additional_location", "LOC"}, {27, "floor", "FLR"}, {23, "name", "NAM"}, {Postcode, "postcode", "PC"},
	{25, "building", "BLD"}, {26, "unit", "UNIT"}, {28, "room", "ROOM"}, {33, "seat", "SEAT"},
	{29, "place_type", "PLC"}, {30, "postal_community", "PCN"}, {31, "po_box", "POBOX"},
	{32, "additional_code", "ADDCODE"},
}

// Fields returns every field of RFC 4776 and RFC 5139, in the order to write them.
func Fields() []Field {
	fields := make([]Field, len(fieldNames))
	for i, name := range fieldNames {
		fields[i] = name.field
	}
	return fields
}

func (f Field) names() fieldName {
	for _, name := range fieldNames {
		if name.field == f {
			return name
		}
	}
	return fieldName{column: "type_" + strconv.Itoa(int(f))}
}

// String returns the field's column in a table, such as house_number; type_N for an unknown field.
func (f Field) String() string { return f.names().column }

// Part is one field of an address with its value.
type Part struct {
	Field Field
	Value string
}

// Check reports why the value cannot be encoded.
func (p Part) Check() error {
	switch {
	case len(p.Value) > math.MaxUint8:
		return fmt.Errorf("%s is %d bytes long: expected at most %d", p.Field, len(p.Value), math.MaxUint8)
	case !utf8.ValidString(p.Value):
		return fmt.Errorf("%s is not UTF-8 text", p.Field)
	}
	return nil
}

// Country is an ISO 3166 code of two capital letters.
type Country string

// UnmarshalText reads two letters in any case.
func (c *Country) UnmarshalText(text []byte) error {
	if len(text) != 2 || !isLetter(text[0]) || !isLetter(text[1]) {
		return fmt.Errorf("%q is not a country: expected a two-letter ISO 3166 code such as DE", text)
	}
	*c = Country(strings.ToUpper(string(text)))
	return nil
}

func isLetter(c byte) bool { return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' }

// Civic is a street address. One with several languages repeats its parts after each Language.
type Civic struct {
	Country Country
	Parts   []Part
}

// Get returns the first value of a field, or "".
func (c Civic) Get(field Field) string {
	if i := slices.IndexFunc(c.Parts, func(p Part) bool { return p.Field == field }); i >= 0 {
		return c.Parts[i].Value
	}
	return ""
}

// MarshalBinary returns the value of Civic-Location: RFC 4776 section 3.1 from the country on.
func (c Civic) MarshalBinary() ([]byte, error) {
	var country Country
	if err := country.UnmarshalText([]byte(c.Country)); err != nil {
		return nil, err
	}
	size := len(country)
	for _, part := range c.Parts {
		size += 2 + len(part.Value)
	}
	data := append(make([]byte, 0, size), country...)
	for _, part := range c.Parts {
		if err := part.Check(); err != nil {
			return nil, err
		}
		data = append(append(data, byte(part.Field), byte(len(part.Value))), part.Value...)
	}
	return data, nil
}

// usualParts is enough for most addresses.
const usualParts = 8

// ParseCivic reads the value of Civic-Location. The parts' values are pieces of data.
func ParseCivic(data string) (Civic, error) {
	return parseCivic(make([]Part, 0, usualParts), data) // short enough to be inlined, which can keep the parts off the heap
}

func parseCivic(room []Part, data string) (Civic, error) {
	if len(data) < 2 || !isLetter(data[0]) || !isLetter(data[1]) {
		return Civic{}, errors.New("a civic address must start with the two letters of a country")
	}
	parts := room[:0]
	for rest := data[2:]; len(rest) > 0; {
		if len(rest) < 2 || len(rest) < 2+int(rest[1]) {
			return Civic{}, fmt.Errorf("the civic address ends inside its %s", Field(rest[0]))
		}
		end := 2 + int(rest[1])
		part := Part{Field(rest[0]), rest[2:end]}
		if err := part.Check(); err != nil {
			return Civic{}, err
		}
		parts, rest = append(parts, part), rest[end:]
	}
	return Civic{Country(strings.ToUpper(data[:2])), parts}, nil
}

// String returns the address on one line, with its values quoted: country=DE city="Bonn".
func (c Civic) String() string {
	var text strings.Builder
	text.WriteString("country=" + string(c.Country))
	for _, part := range c.Parts {
		fmt.Fprintf(&text, " %s=%q", part.Field, part.Value)
	}
	return text.String()
}
