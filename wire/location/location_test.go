package location

import (
	"encoding/hex"
	"encoding/xml"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"
)

func unhex(t *testing.T, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestCivicBytes(t *testing.T) {
	civic := Civic{"DE", []Part{{City, "Köln"}, {Street, "Ring"}, {HouseNumber, "7"}}}
	const want = "DE\x03\x05K\xc3\xb6ln\x22\x04Ring\x13\x017"
	if data, err := civic.MarshalBinary(); err != nil || string(data) != want {
		t.Fatalf("encoded as %q, %v", data, err)
	}
	if back, err := ParseCivic(want); err != nil || !reflect.DeepEqual(back, civic) {
		t.Fatalf("decoded as %v, %v", back, err)
	}
	longest := Civic{"DE", []Part{{Street, strings.Repeat("x", 255)}}}
	data, _ := longest.MarshalBinary()
	if back, err := ParseCivic(string(data)); err != nil || !reflect.DeepEqual(back, longest) {
		t.Errorf("the longest value came back as %v, %v", back, err)
	}
	for _, bad := range []string{"", "D", "1E", "DE\x03", "DE\x03\x05Bonn", "DE\x03\x01\xff"} {
		if _, err := ParseCivic(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
	for _, bad := range []Civic{{}, {Country: "Germany"}, {"DE", []Part{{Street, strings.Repeat("x", 256)}}}} {
		if _, err := bad.MarshalBinary(); err == nil {
			t.Errorf("%v was encoded", bad)
		}
	}
}

func TestPointBytes(t *testing.T) {
	for text, test := range map[string]struct {
		point Point
		bytes string
	}{
		"-33.857, 151.2152":           {Point{Latitude: -33.857, Longitude: 151.2152}, "8bbc49374c 892e6e2eb2 0000000000 01"},
		"1, -1, altitude -1.5 m":      {Point{1, -1, -1.5, Meters, WGS84}, "8802000000 8bfe000000 17bffffe80 01"},
		"-90, 180, floor 3 (datum 2)": {Point{-90, 180, 3, Floors, 2}, "8b4c000000 8968000000 2780000300 02"},
	} {
		want := unhex(t, test.bytes)
		if data, err := test.point.MarshalBinary(); err != nil || string(data) != string(want) {
			t.Errorf("%s encoded as %x, %v", text, data, err)
		}
		if back, err := ParsePoint(want); err != nil || back.String() != text {
			t.Errorf("%s decoded as %v, %v", text, back, err)
		}
	}
	for _, bad := range []Point{{Latitude: 90.1}, {Longitude: -181}, {Latitude: math.NaN()}, {Altitude: 3e6, AltitudeUnit: Meters}} {
		if _, err := bad.MarshalBinary(); err == nil {
			t.Errorf("%v was encoded", bad)
		}
	}
	if _, err := ParsePoint(make([]byte, 15)); err == nil {
		t.Error("15 bytes were accepted")
	}
}

func TestLocationDataBytes(t *testing.T) {
	for bytes, data := range map[string]Data{
		"0001 4445 0304426f6e6e":                   {Index: 1, Civic: &Civic{"DE", []Part{{City, "Bonn"}}}},
		"0102 8802000000 8bfe000000 0000000000 01": {Index: 258, Point: &Point{Latitude: 1, Longitude: -1, Datum: WGS84}},
	} {
		want := unhex(t, bytes)
		if got, err := data.MarshalBinary(); err != nil || string(got) != string(want) {
			t.Errorf("%s encoded as %x, %v", bytes, got, err)
		}
		if back, err := ParseData(want); err != nil || !reflect.DeepEqual(back, data) {
			t.Errorf("%s decoded as %v, %v", bytes, back, err)
		}
	}
}

func TestPIDFKeepsTextAsText(t *testing.T) {
	const street, entity = `Smith & Sons <b>"Yard"</b>]]>`, `pres:a"b@isp.example`
	document := PIDF{
		Entity: entity,
		Civic:  &Civic{"AU", []Part{{Language, "en-AU"}, {Script, "Latn"}, {HouseNumber, "2"}, {Street, street}}},
		Point:  &Point{Latitude: -33.857, Longitude: 151.2152},
	}.Append(nil)
	var parsed struct {
		Entity   string `xml:"entity,attr"`
		Position string `xml:"tuple>status>geopriv>location-info>Point>pos"`
		Civic    struct {
			XMLName  xml.Name
			Language string `xml:"lang,attr"`
			Street   string `xml:"RD"`
		} `xml:"tuple>status>geopriv>location-info>civicAddress"`
	}
	if err := xml.Unmarshal(document, &parsed); err != nil {
		t.Fatal(err)
	}
	if parsed.Entity != entity || parsed.Position != "-33.857 151.2152" || parsed.Civic.Street != street ||
		parsed.Civic.Language != "en-Latn-AU" || parsed.Civic.XMLName.Space != "urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr" {
		t.Errorf("read %+v from %s", parsed, document)
	}
	if !strings.Contains(string(document), "</ca:RD><ca:HNO>") {
		t.Errorf("the elements are not in the schema's order: %s", document)
	}
}

func TestCellBytes(t *testing.T) {
	for _, test := range []struct {
		text, bytes string
		written     bool
	}{
		{"001-01-23-501", "00 00f110 0017 01f5", true},
		{"310-410-4660", "81 130014 00001234", true},
		{"310-410-4660", "81 130014 f0001234", false},
		{"001-01-4660", "82 00f110 0001 00f110 00001234", false},
		{"001-01-4294967297", "87 00f110 0100000001", true},
		{"001-01-4660", "89 00f110 000001 00f110 0000001234", false},
	} {
		var want Cell
		if err := want.UnmarshalText([]byte(test.text)); err != nil {
			t.Fatal(err)
		}
		data := unhex(t, test.bytes)
		if cell, err := ParseUserLocation(data); err != nil || cell != want || cell.String() != test.text {
			t.Errorf("%s decoded as %v, %v", test.bytes, cell, err)
		}
		if test.written && string(want.UserLocation()) != string(data) {
			t.Errorf("%s encoded as %x", test.text, want.UserLocation())
		}
	}
	if _, err := ParseUserLocation(unhex(t, "80 00f110 0001")); !errors.Is(err, ErrNoCell) {
		t.Errorf("a tracking area gave %v", err)
	}
	for _, bad := range []string{"", "81 00f110 0012", "81 0af110 00001234"} {
		if _, err := ParseUserLocation(unhex(t, bad)); err == nil || errors.Is(err, ErrNoCell) {
			t.Errorf("%q gave %v", bad, err)
		}
	}
	for _, bad := range []string{
		"", "1-01-5", "001-1-5", "001-01", "001-01-65536-1", "001-01-x", "0a1-01-5", "001-01-0x1000000000",
	} {
		if new(Cell).UnmarshalText([]byte(bad)) == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}
