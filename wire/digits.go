package wire

import "fmt"

// Digits is an IMSI or an E.164 number: 1 to 15 digits, leading zeros kept. The count is in the top
// four bits and the value below, so numbers of one length sort numerically. Zero is no number.
type Digits uint64

// MaxDigits is the length of the longest IMSI or E.164 number.
const MaxDigits = 15

const digitCountShift = 60

// NewDigits returns the number with this value and this many digits. The value must fit.
func NewDigits(value uint64, count int) Digits { return Digits(count)<<digitCountShift | Digits(value) }

// ParseDigits reads decimal digits and nothing else.
func ParseDigits[T Octets](text T) (Digits, bool) {
	if len(text) == 0 || len(text) > MaxDigits {
		return 0, false
	}
	var value uint64
	for i := range len(text) {
		digit := text[i] - '0'
		if digit > 9 {
			return 0, false
		}
		value = value*10 + uint64(digit)
	}
	return NewDigits(value, len(text)), true
}

// ParseTBCD reads a TBCD string: low nibble first, F after an odd count, and no type-of-number byte.
func ParseTBCD(data []byte) (Digits, bool) {
	count := 2 * len(data)
	if count > 0 && data[len(data)-1]>>4 == 0xf {
		count--
	}
	if count == 0 || count > MaxDigits {
		return 0, false
	}
	var value uint64
	for i := range count {
		digit := data[i/2] >> (i % 2 * 4) & 0xf
		if digit > 9 {
			return 0, false
		}
		value = value*10 + uint64(digit)
	}
	return NewDigits(value, count), true
}

// Len returns the number of digits.
func (d Digits) Len() int { return int(d >> digitCountShift) }

// Value returns the digits as an integer.
func (d Digits) Value() uint64 { return uint64(d) & (1<<digitCountShift - 1) }

// String returns the digits, or "" for no number.
func (d Digits) String() string {
	if d == 0 {
		return ""
	}
	return fmt.Sprintf("%0*d", d.Len(), d.Value())
}

// AppendTBCD appends the digits as a TBCD string.
func (d Digits) AppendTBCD(dst []byte) []byte {
	var nibbles [MaxDigits + 1]byte
	nibbles[d.Len()] = 0xf
	for i, value := d.Len()-1, d.Value(); i >= 0; i, value = i-1, value/10 {
		nibbles[i] = byte(value % 10)
	}
	for i := 0; i < d.Len(); i += 2 {
		dst = append(dst, nibbles[i+1]<<4|nibbles[i])
	}
	return dst
}
