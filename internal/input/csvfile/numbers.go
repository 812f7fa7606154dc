package csvfile

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/wire"
)

// minIMSIDigits is a country code, a network code and one more digit.
const minIMSIDigits = 6

// ParseIMSI reads an IMSI. Plain digits cost no allocation.
func ParseIMSI[T string | []byte](text T) (wire.Digits, error) {
	imsi, ok := wire.ParseDigits(text)
	first := byte(0)
	if ok {
		first = text[0]
	} else if spaced, isSpaced := ParseSpacedDigits(string(text)); isSpaced {
		imsi, ok, first = spaced, true, spaced.String()[0]
	}
	switch {
	case !ok || imsi.Len() < minIMSIDigits || text[0] == '+':
		return 0, notDigits(string(text), "an IMSI: expected 6 to 15 digits, such as 001010000000001")
	case first == '1' && imsi.Len() < wire.MaxDigits:
		// No country's code starts with 1, but the test code 001 does once its zeros are gone.
		return 0, fmt.Errorf("%s is an IMSI that has lost its leading zeros: "+
			"expected all its digits, as in %015d; format the column as text", quote(text), imsi.Value())
	}
	return imsi, nil
}

// ParseMSISDN reads an E.164 number. Plain digits cost no allocation.
func ParseMSISDN[T string | []byte](text T) (wire.Digits, error) {
	if number, ok := wire.ParseDigits(text); ok {
		return number, nil
	}
	if number, ok := ParseSpacedDigits(string(text)); ok {
		return number, nil
	}
	return 0, notDigits(string(text), "an E.164 number: expected up to 15 digits with the country code, such as +1 555 010 0001")
}

// ParseSpacedDigits reads digits as people write a telephone number, or as a spreadsheet formats
// a whole number.
func ParseSpacedDigits(text string) (wire.Digits, bool) {
	if whole, fraction, ok := cutDecimal(text); ok && len(fraction) <= 2 {
		if strings.Trim(fraction, "0") != "" {
			return 0, false
		}
		text = whole
	}
	if isGrouped(text) {
		text = strings.ReplaceAll(text, ",", "")
	}
	text = strings.TrimPrefix(text, "tel:")
	if rest, international := strings.CutPrefix(strings.TrimPrefix(text, "("), "+"); international {
		text = strings.Replace(rest, "(0)", "", 1) // the trunk prefix is not dialled from abroad
	}
	digits := make([]byte, 0, wire.MaxDigits)
	endsInDigit := false
	for _, c := range text {
		endsInDigit = '0' <= c && c <= '9'
		switch {
		case endsInDigit:
			digits = append(digits, byte(c))
		case isBlank(c) || c == '(' || len(digits) > 0 && strings.ContainsRune("-.)\u2010\u2011\u2013", c):
		default:
			return 0, false
		}
	}
	number, ok := wire.ParseDigits(digits)
	return number, ok && endsInDigit
}

// cutDecimal splits "12.5" or "12,5".
func cutDecimal(text string) (whole, fraction string, ok bool) {
	point := strings.LastIndexAny(text, ".,")
	if point < 0 {
		return "", "", false
	}
	whole, fraction = text[:point], text[point+1:]
	return whole, fraction, (allDigits(whole) || text[point] == '.' && isGrouped(whole)) && allDigits(fraction)
}

// isGrouped recognises "15,550,100,001". One comma alone may be a decimal comma.
func isGrouped(text string) bool {
	groups := strings.Split(text, ",")
	for i, group := range groups {
		if !allDigits(group) || len(group) > 3 || i > 0 && len(group) < 3 {
			return false
		}
	}
	return len(groups) > 2
}

const lostDigits = "has lost its digits to a spreadsheet's scientific notation: expected every digit; " +
	"format the column as text and enter it again"

func notDigits(text, expected string) error {
	if _, err := parseFloat(text); err == nil && strings.ContainsAny(text, "eE") {
		return fmt.Errorf("%s %s", quote(text), lostDigits)
	}
	return fmt.Errorf("%s is not %s", quote(text), expected)
}

func parseFloat(text string) (float64, error) {
	plain := strings.Replace(strings.Replace(strings.TrimSuffix(text, "°"), "\u2212", "-", 1), ",", ".", 1)
	value, err := strconv.ParseFloat(plain, 64)
	if err != nil || strings.Trim(plain, "0123456789+-.eE") != "" || strings.ContainsAny(plain, "_xX") {
		return 0, fmt.Errorf("%s is not a number: expected one such as 48.8584 or -2,2945", quote(text))
	}
	return value, nil
}

func parseUint32(text string) (uint32, error) {
	digits, base := strings.TrimPrefix(strings.ToLower(text), "+"), 10
	if hex, ok := strings.CutPrefix(digits, "0x"); ok {
		digits, base = hex, 16
	} else if whole, fraction, ok := cutDecimal(digits); ok && (fraction == "0" || fraction == "00") {
		digits = whole
	}
	value, err := strconv.ParseUint(digits, base, 32)
	if err != nil {
		return 0, fmt.Errorf("%s is not a whole number: expected 0 to 4294967295, with no separators", quote(text))
	}
	return uint32(value), nil
}

// parseBool knows the words that spreadsheets in the larger European languages write.
func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "t", "yes", "y", "on", "1", "1.0", "wahr", "vrai", "verdadero", "vero":
		return true, nil
	case "false", "f", "no", "n", "off", "0", "0.0", "falsch", "faux", "falso":
		return false, nil
	default:
		return false, fmt.Errorf("%s is not a truth value: expected true or false, yes or no, 1 or 0", quote(text))
	}
}
