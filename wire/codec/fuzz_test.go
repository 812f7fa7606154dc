package codec_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/secant-dra/secant/wire/codec"
)

func FuzzADictionaryLoadsOrIsRefusedByName(f *testing.F) {
	f.Add(`<diameter><application id="4" name="Own"><command code="272" short="CC" name="Credit-Control">
<request><rule avp="Box" required="true" max="1"/></request><answer><rule avp="Kind"/></answer></command>
<avp name="Box" code="9001" vendor-id="9" must="V"><data type="Grouped"><rule avp="Kind" required="true"/></data></avp>
<avp name="Kind" code="9002"><data type="Enumerated"><item code="1" name="ONE"/></data></avp></application></diameter>`)
	f.Add(`<diameter><application id="4"><avp name="Box" code="9001">` +
		`<data type="Grouped"><rule avp="Box" required="true"/></data></avp></application></diameter>`)
	path := filepath.Join(f.TempDir(), "own.xml")
	f.Fuzz(func(t *testing.T, text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		dictionary, err := codec.Load(path)
		if err != nil {
			if !strings.Contains(err.Error(), path) {
				t.Fatalf("%q does not name the file", err)
			}
			return
		}
		if box, known := dictionary.Lookup("Box"); known && len(dictionary.Missing(box).Failed) != 1 {
			t.Fatal("there is no example of the missing AVP")
		}
	})
}
