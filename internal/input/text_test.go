package input

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	for name, as := range map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8, marked":     unicode.UTF8BOM,
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, no mark": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE, no mark": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":          utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE":          utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		"Windows-1252":      charmap.Windows1252,
	} {
		// The long texts cross blocks, one of them with no line end to cut at.
		for _, want := range []string{
			"", "Köln,5 €\r\n„Gruß“\r", strings.Repeat("Köln €\n", textBlockSize/3), strings.Repeat("a€", textBlockSize),
		} {
			saved, err := as.NewEncoder().String(want)
			if err != nil {
				t.Fatal(err)
			}
			if got, err := io.ReadAll(NewTextReader(iotest.HalfReader(strings.NewReader(saved)))); err != nil || string(got) != want {
				t.Errorf("%s: got %.40q and %v, want %.40q", name, got, err, want)
			}
		}
	}
}

func TestMixedAndForeignText(t *testing.T) {
	for saved, want := range map[string]string{
		"Köln\nK\xf6ln\n":                "Köln\nKöln\n",
		"Köln,Orl\xe9ans":                "Köln,Orléans",
		"Москва\xa0":                     "Москва\u00a0",
		"\xab\xa0\xc9t\xe9\x85\xa0\xbb":  "«\u00a0Été…\u00a0»",
		"a,\xcc\xee\xf1\xea\xe2\xe0,b\n": "a," + LostCharacter + ",b\n", // Windows-1251
		"a,\xb1\xb1\xbe\xa9,b\n":         "a," + LostCharacter + ",b\n", // GBK
	} {
		if got, err := io.ReadAll(NewTextReader(strings.NewReader(saved))); err != nil || string(got) != want {
			t.Errorf("%q: got %q and %v, want %q", saved, got, err, want)
		}
	}
}

func TestReadErrorIsNotTakenForTheEnd(t *testing.T) {
	broken := errors.New("broken disk")
	for _, start := range []string{"", "a,b\n", "\xff\xfea\x00", "\xff\xfe" + strings.Repeat("a\x00", textBlockSize)} {
		source := io.MultiReader(strings.NewReader(start), iotest.ErrReader(broken))
		if _, err := io.ReadAll(NewTextReader(source)); !errors.Is(err, broken) {
			t.Errorf("after %.20q: got %v", start, err)
		}
	}
}
