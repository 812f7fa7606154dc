package store

import (
	"encoding/binary"
	"net/netip"
)

// Key is a record's place in an index, built part by part, as in Key(nil).Text(realm).Prefix(address).
// Each part marks its own end, so the first parts of a key select exactly the records that have them.
type Key []byte

// Text appends any string.
func (k Key) Text(text string) Key {
	return append(binary.AppendUvarint(k, uint64(len(text))), text...)
}

// Uint16 appends a number that sorts by its value.
func (k Key) Uint16(number uint16) Key { return binary.BigEndian.AppendUint16(k, number) }

// Uint64 appends a number that sorts by its value.
func (k Key) Uint64(number uint64) Key { return binary.BigEndian.AppendUint64(k, number) }

// Prefix appends an IP prefix, less its host bits. The invalid prefix is a value of its own.
func (k Key) Prefix(prefix netip.Prefix) Key {
	if !prefix.IsValid() {
		return append(k, 0)
	}
	address, bits := prefix.Masked().Addr(), prefix.Bits()
	if address.Is4() {
		octets := address.As4()
		return append(append(k, 4, byte(bits)), octets[:(bits+7)/8]...)
	}
	octets := address.As16()
	return append(append(k, 6, byte(bits)), octets[:(bits+7)/8]...)
}
