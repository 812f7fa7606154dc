package store

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestRunsSplitAndEmptyWithKeysThatStartEachOther(t *testing.T) {
	words := NewTable("words", func(k Key, r *row) Key { return append(k, r.Group...) })
	s, err := Plan{}.Open(t.Context(), words)
	must(t, err)
	defer func() { must(t, s.Close()) }()
	random, model := rand.New(rand.NewPCG(1, 1)), map[string]bool{}
	word := func() string {
		letters := make([]byte, 1+random.IntN(9))
		for i := range letters {
			letters[i] = "\x00a\xff"[random.IntN(3)]
		}
		return string(letters)
	}
	for range 80 {
		must(t, s.Write(t.Context(), func(tx *Tx) error {
			for gone := range words.Scan(tx, Key(word())) {
				words.Delete(tx, gone)
				delete(model, gone.Group)
			}
			for range random.IntN(5 * maxRun) {
				added := word()
				words.Put(tx, &row{Group: added})
				model[added] = true
			}
			return nil
		}))
		view, _ := s.Read(t.Context())
		all := slices.Sorted(maps.Keys(model))
		for range 30 {
			start := word()
			var got []string
			for each := range words.Scan(view, Key(start)) {
				got = append(got, each.Group)
			}
			want := slices.DeleteFunc(slices.Clone(all), func(each string) bool { return !strings.HasPrefix(each, start) })
			if found := words.Get(view, Key(start)) != nil; !slices.Equal(got, want) || found != model[start] {
				t.Fatalf("%q: found = %v, scanned %q, want %q", start, found, got, want)
			}
		}
	}
}

func openWords(t *testing.T, count int) (*Store, *Table[row]) {
	words := NewTable("words", func(k Key, r *row) Key { return append(k, r.Group...) })
	s, err := Plan{}.Open(t.Context(), words)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	must(t, s.Write(t.Context(), func(tx *Tx) error {
		for i := range count {
			words.Put(tx, numberedWord(i))
		}
		return nil
	}))
	return s, words
}

func numberedWord(i int) *row { return &row{Group: fmt.Sprintf("%05d", i)} }

func TestRunsMergeAsTheirRecordsGo(t *testing.T) {
	const count, keptOneIn = 20_000, 50
	s, words := openWords(t, count)
	for batch := range slices.Chunk(rand.New(rand.NewPCG(1, 1)).Perm(count), 100) {
		must(t, s.Write(t.Context(), func(tx *Tx) error {
			for _, i := range batch {
				if i%keptOneIn != 0 {
					words.Delete(tx, numberedWord(i))
				}
			}
			return nil
		}))
	}
	view := s.latest.Load()
	runs := view.runsFrom(words.primary, nil)
	for each := nextRun(runs); each.bound != nil; each = nextRun(runs) {
		if len(each.records) < minRun {
			t.Fatalf("a run holds only %d records", len(each.records))
		}
	}
	for i := range count {
		if found := words.Get(view, Key(numberedWord(i).Group)) != nil; found != (i%keptOneIn == 0) {
			t.Fatalf("word %d: found = %v", i, found)
		}
	}
}

func TestAScanInAWriteCopiesOnlyWhatItReadsAndSeesNoLaterChange(t *testing.T) {
	const count = 1000
	s, words := openWords(t, 0)
	must(t, s.Write(t.Context(), func(tx *Tx) error {
		for i := range count {
			words.Put(tx, numberedWord(2*i))
		}
		if copied := len(tx.drafted(words.primary, "", "").next); copied > draftPage {
			t.Errorf("%d entries were copied to read the first", copied)
		}
		seen := 0
		for each := range words.Scan(tx, nil) {
			if want := numberedWord(2 * seen).Group; each.Group != want {
				t.Errorf("got %s, want %s", each.Group, want)
			}
			words.Delete(tx, numberedWord(2*seen+40))
			words.Put(tx, numberedWord(2*seen+41))
			seen++
		}
		if seen != count {
			t.Errorf("scanned %d records, want %d", seen, count)
		}
		return nil
	}))
}
