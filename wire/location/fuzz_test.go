package location_test

import (
	"bytes"
	"encoding/xml"
	"testing"

	"github.com/secant-dra/secant/wire/location"
)

func FuzzLocationsComeBack(f *testing.F) {
	point, err := location.Point{Latitude: -33.9, Longitude: 151.2, Altitude: 4, AltitudeUnit: location.Meters}.MarshalBinary()
	if err != nil {
		f.Fatal(err)
	}
	f.Add(point)
	f.Add([]byte("FR\x00\x02fr\x80\x04Latn\x03\x08Orléans\x22\x03<&>"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var document location.PIDF
		if civic, err := location.ParseCivic(string(data)); err == nil {
			document.Civic = &civic
			if again, err := civic.MarshalBinary(); err != nil || !bytes.EqualFold(again[:2], data[:2]) ||
				!bytes.Equal(again[2:], data[2:]) {
				t.Fatalf("%v is written as %q, %v", civic, again, err)
			}
		}
		if point, err := location.ParsePoint(data); err == nil {
			document.Point = &point
			point.Datum = max(point.Datum, location.WGS84)
			written, _ := point.MarshalBinary()
			if again, err := location.ParsePoint(written); err != nil || again != point {
				t.Fatalf("%v comes back as %v, %v", point, again, err)
			}
		}
		isLocation := document.Civic != nil || document.Point != nil
		if _, err := location.ParseData(append([]byte{0, 1}, data...)); (err == nil) != isLocation {
			t.Fatalf("as Location-Data: %v", err)
		}
		document.Entity = string(data)
		var tree struct {
			Tuples []struct{} `xml:"tuple"`
		}
		if err := xml.Unmarshal(document.Append(nil), &tree); err != nil || len(tree.Tuples) != 1 {
			t.Fatalf("%v in %s", err, document.Append(nil))
		}
	})
}

func FuzzCellsComeBack(f *testing.F) {
	for _, seed := range []string{
		"001-01-4660", "310-410-0x17-501", "\x81\x00\xf1\x10\x00\x00\x12\x34", "\x87\x00\xf1\x10\x01\x00\x00\x12\x34",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		cell, err := location.ParseUserLocation(data)
		if err != nil && cell.UnmarshalText(data) != nil {
			return
		}
		var fromText location.Cell
		if err := fromText.UnmarshalText([]byte(cell.String())); err != nil || fromText != cell {
			t.Errorf("%v comes back from text as %v, %v", cell, fromText, err)
		}
		if fromBytes, err := location.ParseUserLocation(cell.UserLocation()); err != nil || fromBytes != cell {
			t.Errorf("%v comes back from bytes as %v, %v", cell, fromBytes, err)
		}
	})
}
