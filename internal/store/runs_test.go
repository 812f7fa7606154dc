package store

import (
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
