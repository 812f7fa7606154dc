package location

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
)

// AltitudeUnit says what an altitude counts.
type AltitudeUnit uint8

// The altitude types of RFC 3825.
const (
	NoAltitude AltitudeUnit = 0
	Meters     AltitudeUnit = 1
	Floors     AltitudeUnit = 2
)

// Datum is the map datum of a point.
type Datum uint8

// WGS84 is the datum of GPS, and what a zero Datum is written as.
const WGS84 Datum = 1

const (
	geospatialLength     = 16
	degreeBits           = 34
	degreeFractionBits   = 25
	altitudeBits         = 30
	altitudeFractionBits = 8
	maxAltitude          = 1<<(altitudeBits-altitudeFractionBits-1) - 1
)

// Point is a place by its coordinates: degrees, negative to the south and west.
type Point struct {
	Latitude, Longitude float64
	Altitude            float64
	AltitudeUnit        AltitudeUnit
	Datum               Datum
}

// Check reports why the point cannot be encoded. The comparisons are written so that NaN fails them.
func (p Point) Check() error {
	switch {
	case !(math.Abs(p.Latitude) <= 90):
		return fmt.Errorf("%v is not a latitude: expected degrees from -90 to 90", p.Latitude)
	case !(math.Abs(p.Longitude) <= 180):
		return fmt.Errorf("%v is not a longitude: expected degrees from -180 to 180", p.Longitude)
	case !(math.Abs(p.Altitude) <= maxAltitude):
		return fmt.Errorf("%v is not an altitude: expected a number from -%d to %[2]d", p.Altitude, maxAltitude)
	case p.AltitudeUnit > Floors:
		return fmt.Errorf("%d is not an altitude type: expected 0 (none), 1 (meters) or 2 (floors)", p.AltitudeUnit)
	}
	return nil
}

// MarshalBinary returns the value of Geospatial-Location (RFC 3825 section 2), at full resolution.
func (p Point) MarshalBinary() ([]byte, error) {
	if err := p.Check(); err != nil {
		return nil, err
	}
	var altitude uint64
	if p.AltitudeUnit != NoAltitude {
		altitude = uint64(p.AltitudeUnit)<<36 | altitudeBits<<altitudeBits | toFixed(p.Altitude, altitudeBits, altitudeFractionBits)
	}
	data := make([]byte, 0, geospatialLength)
	data = append40(data, degreeBits<<degreeBits|toFixed(p.Latitude, degreeBits, degreeFractionBits))
	data = append40(data, degreeBits<<degreeBits|toFixed(p.Longitude, degreeBits, degreeFractionBits))
	return append(append40(data, altitude), byte(max(p.Datum, WGS84))), nil
}

// ParsePoint reads the value of Geospatial-Location. It does not keep the resolutions.
func ParsePoint(data []byte) (Point, error) {
	if len(data) != geospatialLength {
		return Point{}, fmt.Errorf("a geospatial location has %d bytes, not %d", geospatialLength, len(data))
	}
	point := Point{
		Latitude:     fromFixed(read40(data), degreeBits, degreeFractionBits),
		Longitude:    fromFixed(read40(data[5:]), degreeBits, degreeFractionBits),
		AltitudeUnit: AltitudeUnit(data[10] >> 4),
		Datum:        Datum(data[15] & 0x07), // RFC 6225 took the upper bits for a version
	}
	if point.AltitudeUnit != NoAltitude {
		point.Altitude = fromFixed(read40(data[10:]), altitudeBits, altitudeFractionBits)
	}
	if err := point.Check(); err != nil {
		return Point{}, err
	}
	return point, nil
}

// String returns "latitude, longitude", and the altitude if there is one.
func (p Point) String() string {
	text := decimal(p.Latitude) + ", " + decimal(p.Longitude)
	switch p.AltitudeUnit {
	case Meters:
		text += ", altitude " + decimal(p.Altitude) + " m"
	case Floors:
		text += ", floor " + decimal(p.Altitude)
	case NoAltitude:
	}
	if p.Datum > WGS84 {
		text += fmt.Sprintf(" (datum %d)", p.Datum)
	}
	return text
}

// decimal keeps seven places, about a centimeter, which hides the rounding of the binary form.
func decimal(value float64) string {
	return strconv.FormatFloat(math.Round(value*1e7)/1e7, 'f', -1, 64)
}

func toFixed(value float64, bits, fractionBits int) uint64 {
	return uint64(int64(math.Round(math.Ldexp(value, fractionBits)))) & (1<<bits - 1)
}

func fromFixed(field uint64, bits, fractionBits int) float64 {
	return math.Ldexp(float64(int64(field<<(64-bits))>>(64-bits)), -fractionBits)
}

func append40(dst []byte, value uint64) []byte {
	return binary.BigEndian.AppendUint32(append(dst, byte(value>>32)), uint32(value))
}

func read40(data []byte) uint64 {
	return uint64(data[0])<<32 | uint64(binary.BigEndian.Uint32(data[1:]))
}
