package request

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

var (
	// dumpStart is an offset and the first bytes of a hex dump. No message or packet in plain hex begins so: a message
	// begins with 01, and the groups of a packet are all as wide as the first.
	dumpStart = regexp.MustCompile(`^(?:(?:0x)?00[[:xdigit:]]{1,5}0:\s+[[:xdigit:]]{2,4}|00[[:xdigit:]]{1,5}0\s+[[:xdigit:]]{2})\s`)
	cComment  = regexp.MustCompile(`/\*.*?\*/`)
	// sourceCode is what surrounds the bytes in a C array or an escaped string.
	sourceCode = regexp.MustCompile(`(?m)^[^#{\n]*\{|\};?\s*$|\\x|["\\]`)
)

// decodeText reads bytes in the forms in which Wireshark copies them.
func decodeText(content []byte) ([]byte, error) {
	decoded, err := io.ReadAll(input.NewTextReader(bytes.NewReader(content)))
	if err != nil {
		return nil, err
	}
	text := string(decoded)
	if dumpStart.MatchString(strings.TrimSpace(text)) {
		return decodeDump(text)
	}
	data, err := decodeHex(sourceCode.ReplaceAllString(cComment.ReplaceAllString(text, " "), " "))
	if err != nil && !isHex(strings.Join(strings.Fields(text), "")) {
		other, _ := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.Join(strings.Fields(text), ""), "="))
		// Hex with a slip in it is base64 too, but lacks the zeros that every header has.
		if len(other) >= wire.HeaderLength && bytes.Contains(other, []byte{0, 0}) {
			return other, nil
		}
	}
	return data, err
}

func isHex(word string) bool { return strings.Trim(word, "0123456789abcdefABCDEF") == "" }

// decodeHex skips white space, colons, commas, 0x, and comments from # on.
func decodeHex(text string) ([]byte, error) {
	var digits []byte
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		for word := range strings.FieldsFuncSeq(line, func(c rune) bool { return unicode.IsSpace(c) || c == ':' || c == ',' }) {
			word = strings.TrimPrefix(strings.ToLower(word), "0x")
			if !isHex(word) {
				return nil, fmt.Errorf("line %d: %.24q is not hex: expected one Diameter message, as bytes, hex or base64", i+1, word)
			}
			digits = append(digits, word...)
		}
	}
	if len(digits)%2 != 0 {
		return nil, fmt.Errorf("it holds %d hex digits: expected two for each byte", len(digits))
	}
	return hex.AppendDecode(nil, digits)
}

// decodeDump reads lines of an offset, up to 16 bytes, and perhaps those bytes as text.
func decodeDump(text string) (data []byte, err error) {
	const bytesPerLine, beforeText = 16, "   "
	var first uint64
	for i, line := range strings.Split(text, "\n") {
		words := strings.Fields(line)
		if len(words) == 0 {
			continue
		}
		offset, err := strconv.ParseUint(strings.TrimSuffix(strings.TrimPrefix(words[0], "0x"), ":"), 16, 32)
		if len(data) == 0 {
			first = offset
		}
		if want := first + uint64(len(data)); err != nil || offset != want {
			return nil, fmt.Errorf("line %d: it begins with %.24q: expected the offset %04x of the hex dump", i+1, words[0], want)
		}
		// The text may look like hex too. It follows a full line, or else a wide gap.
		_, line, _ = strings.Cut(line, words[0])
		line, _, _ = strings.Cut(strings.TrimSpace(line), beforeText)
		end := len(data) + bytesPerLine
		for word := range strings.FieldsSeq(line) {
			if len(data) >= end {
				break
			}
			data, err = hex.AppendDecode(data, []byte(word))
			if err != nil {
				return nil, fmt.Errorf("line %d: %.24q is not hex: expected two digits for each byte", i+1, word)
			}
		}
	}
	return data, nil
}
