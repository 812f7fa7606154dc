package store_test

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/knadh/koanf/providers/confmap"
	"github.com/knadh/koanf/v2"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/clf"
	"github.com/secant-dra/secant/backend/nacf"
)

// A file store refuses a record with an untagged field, so this covers the tags of every record.
func TestBackendsOpenAFileStoreBesideTheirConfiguration(t *testing.T) {
	for _, kind := range []backend.Kind{clf.Kind(), nacf.Kind()} {
		settings, options := koanf.New("."), kind.Options()
		if err := settings.Load(confmap.Provider(map[string]any{"store": "file:data/x"}, "."), nil); err != nil {
			t.Fatal(err)
		}
		if err := settings.Unmarshal("", options); err != nil {
			t.Fatal(err)
		}
		site := backend.Site{Folder: t.TempDir(), Problems: backend.NewProblems()}
		opened, err := options.Load(site).Open(t.Context(), backend.Host{Logger: slog.New(slog.DiscardHandler)})
		if err != nil {
			t.Fatal(err)
		}
		if err := opened.Close(); err != nil {
			t.Error(err)
		}
		if _, err := os.Stat(filepath.Join(site.Folder, "data", "x", "records.db")); err != nil {
			t.Error(err)
		}
	}
}
