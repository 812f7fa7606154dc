package configs

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/clf"
	"github.com/secant-dra/secant/backend/hss"
	"github.com/secant-dra/secant/backend/nacf"
)

var shippedKinds = []backend.Kind{clf.Kind(), hss.Kind(), nacf.Kind()}

// The files that a configuration names are not opened here: a fuzzer could name any.
func FuzzAFileIsDecodedOrRefusedByPlace(f *testing.F) {
	examples, _ := filepath.Glob("examples/*/*.yaml")
	for _, example := range examples {
		text, err := os.ReadFile(example)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(text)
	}
	f.Add([]byte(head + "timers: &t {answer: 5s}\ngroups: {a: &m [x], b: *m}\nroutes:\n  - <<: {name: !!str 1}\n" +
		"    to: |\n      a\n"))
	path := filepath.Join(f.TempDir(), "secant.yaml")
	f.Fuzz(func(t *testing.T, text []byte) {
		if err := os.WriteFile(path, text, 0o600); err != nil {
			t.Fatal(err)
		}
		findings := newReport(path)
		if _, ok := readOptions(path, shippedKinds, findings); !ok && findings.errors == 0 {
			t.Fatal("the file was refused with no cause")
		}
		for _, found := range findings.sorted() {
			if found.File == "" || found.Line < 0 || found.Line > len(text)+1 || found.Message == "" {
				t.Fatalf("%#v has no place or no cause", found)
			}
		}
	})
}

func FuzzABackendsTableLoadsOrIsBlamed(f *testing.F) {
	entries := []string{
		"{kind: clf, identity: clf.example, nacfs: '*.example', lines: table.csv, afs: [{id: af, from: '*.example', items: all}]}",
		"{kind: hss, identity: hss.example, networks: example, subscribers: table.csv}",
		"{kind: nacf, identity: nacf.example, clfs: '*.example', bindings: table.csv}",
	}
	for kind, example := range []string{"clf-proxy/clf1-lines.csv", "slh-redirect/hss1.csv", "clf-proxy/bindings.csv"} {
		text, err := os.ReadFile(filepath.Join("examples", example))
		if err != nil {
			f.Fatal(err)
		}
		f.Add(uint8(kind), text)
	}
	f.Add(uint8(1), []byte{})
	folder := f.TempDir()
	path, table := filepath.Join(folder, "secant.yaml"), filepath.Join(folder, "table.csv")
	f.Fuzz(func(t *testing.T, kind uint8, text []byte) {
		settings := head + "backends: [" + entries[int(kind)%len(entries)] + "]\n"
		if err := errors.Join(os.WriteFile(path, []byte(settings), 0o600), os.WriteFile(table, text, 0o600)); err != nil {
			t.Fatal(err)
		}
		config, problems := Load(path, shippedKinds)
		refused := false
		for _, found := range problems {
			// A fault of the whole table stands at the key that names it.
			inRow := found.File == table && found.Line <= len(text)+1 && found.Message != ""
			if !found.Warning && !inRow && !strings.HasPrefix(found.Message, table+": ") {
				t.Fatalf("%v does not point into the table", found)
			}
			refused = refused || !found.Warning
		}
		if refused != (config == nil) {
			t.Fatalf("got %v with %v", config, problems)
		}
	})
}
