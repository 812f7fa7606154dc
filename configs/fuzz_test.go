package configs

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/clf"
	"github.com/secant-dra/secant/backend/hss"
	"github.com/secant-dra/secant/backend/nacf"
)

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
	f.Add([]byte(head + "timers: &t {answer: 5s}\ngroups: {a: &m [x], b: *m}\nroutes:\n  - <<: {name: !!str 1}\n    to: |\n      a\n"))
	shipped := []backend.Kind{clf.Kind(), hss.Kind(), nacf.Kind()}
	path := filepath.Join(f.TempDir(), "secant.yaml")
	f.Fuzz(func(t *testing.T, text []byte) {
		if err := os.WriteFile(path, text, 0o600); err != nil {
			t.Fatal(err)
		}
		findings := newReport(path)
		if _, ok := readOptions(path, shipped, findings); !ok && findings.errors == 0 {
			t.Fatal("the file was refused with no cause")
		}
		for _, found := range findings.sorted() {
			if found.File == "" || found.Line < 0 || found.Line > len(text)+1 || found.Message == "" {
				t.Fatalf("%#v has no place or no cause", found)
			}
		}
	})
}
