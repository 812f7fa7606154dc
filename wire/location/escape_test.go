package location

import (
	"bytes"
	"encoding/xml"
	"testing"
)

func TestTextIsEscapedAsPackageXMLWould(t *testing.T) {
	texts := []string{"", "\xff", "\xed\xa0\x80", "\U0001F3E0"}
	for c := range rune(1 << 16) {
		texts = append(texts, "a"+string(c))
	}
	for _, text := range texts {
		var want bytes.Buffer
		if err := xml.EscapeText(&want, []byte(text)); err != nil {
			t.Fatal(err)
		}
		if got := appendEscaped(nil, text); !bytes.Equal(got, want.Bytes()) {
			t.Errorf("%q is written as %q, want %q", text, got, want.Bytes())
		}
	}
}
