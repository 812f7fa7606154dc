package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func FuzzADamagedFileIsRefusedOrHarmless(f *testing.F) {
	f.Add(uint8(2), uint16(8), []byte{0xff})
	f.Add(uint8(4), uint16(16), []byte{1, 0, 0, 0, 0xff, 0xff})
	f.Add(uint8(7), uint16(900), []byte("text"))

	plan, model := filePlan(f.TempDir()), map[uint16]string{999: strings.Repeat("long", 1200)}
	records := []row{{999, model[999]}}
	for id := range uint16(300) {
		records, model[id] = append(records, row{id, "a"}), "a"
	}
	s, err := plan.Open(f.Context(), rows)
	must(f, err)
	must(f, errors.Join(put(f.Context(), s, records...), s.Close()))
	path := filepath.Join(plan.setting.place, recordsName)
	sound, err := os.ReadFile(path)
	must(f, err)
	used := len(bytes.TrimRight(sound, "\x00"))

	f.Fuzz(func(t *testing.T, page uint8, offset uint16, patch []byte) {
		damaged := slices.Clone(sound)
		copy(damaged[(int(page)*os.Getpagesize()+int(offset))%used:], patch)
		must(t, os.WriteFile(path, damaged, privateFile))
		s, err := plan.Open(t.Context(), rows)
		if isDamaged(err) {
			if after, _ := os.ReadFile(path); !bytes.Equal(after, damaged) {
				t.Fatal("the refused file was changed")
			}
			return
		}
		must(t, err)
		defer func() { must(t, s.Close()) }()
		mustHold(t, s, model)
	})
}
