package location

import (
	"encoding/binary"
	"errors"
)

// Data is the value of Location-Data (RFC 5580 section 4.3). It holds either Civic or Point.
type Data struct {
	Index uint16
	Civic *Civic
	Point *Point
}

// MarshalBinary returns the index, then the location.
func (d Data) MarshalBinary() ([]byte, error) {
	var place []byte
	var err error
	switch {
	case (d.Civic == nil) == (d.Point == nil):
		err = errors.New("location data holds either a civic address or a point")
	case d.Civic != nil:
		place, err = d.Civic.MarshalBinary()
	default:
		place, err = d.Point.MarshalBinary()
	}
	if err != nil {
		return nil, err
	}
	return append(binary.BigEndian.AppendUint16(nil, d.Index), place...), nil
}

// ParseData reads the value of Location-Data. Ne and a2 do not carry the attribute that names its
// profile, so it is taken as a civic address if it is a whole one, and else as a point.
func ParseData(data []byte) (Data, error) {
	if len(data) >= 2 {
		index := binary.BigEndian.Uint16(data)
		if civic, err := ParseCivic(string(data[2:])); err == nil {
			return Data{Index: index, Civic: &civic}, nil
		}
		if point, err := ParsePoint(data[2:]); err == nil {
			return Data{Index: index, Point: &point}, nil
		}
	}
	return Data{}, errors.New("location data holds neither a civic address nor a point")
}
