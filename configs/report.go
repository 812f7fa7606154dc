package configs

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/input"
)

// place is where a setting was written: a line of the file, or a variable.
type place struct {
	line     int
	variable string
}

// report knows where each key was written, and collects the problems at those places.
type report struct {
	file     string
	places   map[string]place
	values   map[string]string // the text of each value, by withoutFirstIndexes of its key
	problems []input.Problem
	errors   int
	// undecoded holds the keys whose values could not be decoded, and so are missing from the options.
	undecoded []string
}

func newReport(file string) *report {
	return &report{file: file, places: map[string]place{}, values: map[string]string{}}
}

func childKey(parent, name string) string {
	if parent == "" {
		return name
	}
	return parent + "." + name
}

func itemKey(parent string, index int) string { return fmt.Sprintf("%s[%d]", parent, index) }

func parentKey(key string) string { return key[:max(strings.LastIndexAny(key, ".["), 0)] }

// withoutFirstIndexes gives a key the same form whether a list of one was written as a list or as its item.
func withoutFirstIndexes(key string) string { return strings.ReplaceAll(key, "[0]", "") }

func isWithin(key, outer string) bool {
	rest, ok := strings.CutPrefix(key, outer)
	return ok && (rest == "" || rest[0] == '.' || rest[0] == '[')
}

func (r *report) locate(key string, at place) {
	r.places[key] = at
	short := withoutFirstIndexes(key)
	if _, taken := r.places[short]; !taken {
		r.places[short] = at
	}
}

// placeOf returns the place of the key, or else of the nearest section around it that was written.
func (r *report) placeOf(key string) place {
	for ; key != ""; key = parentKey(key) {
		if at, ok := r.places[key]; ok {
			return at
		}
		if at, ok := r.places[withoutFirstIndexes(key)]; ok {
			return at
		}
	}
	return place{line: 1}
}

func (r *report) add(at place, p input.Problem) {
	p.File, p.Line = cmp.Or(at.variable, r.file), at.line
	r.problems = append(r.problems, p)
	if !p.Warning {
		r.errors++
	}
}

func (r *report) errorAt(at place, key, format string, args ...any) {
	r.add(at, input.Problem{Key: key, Message: fmt.Sprintf(format, args...)})
}

// reject reports a value that could not be decoded.
func (r *report) reject(key, format string, args ...any) {
	if !slices.Contains(r.undecoded, key) {
		r.errorAt(r.placeOf(key), key, format, args...)
		r.undecoded = append(r.undecoded, key)
	}
}

// addChecks places the problems that the checks found, except those that follow from a value that was not decoded.
func (r *report) addChecks(checks []input.Problem) {
	for _, p := range checks {
		switch key := r.keyNaming(p); {
		case key != "":
			hint := textHint(r.values[withoutFirstIndexes(key)])
			r.add(r.placeOf(key), input.Problem{Key: key, Message: p.String() + hint, Warning: p.Warning})
		case p.File != "":
			r.problems = append(r.problems, p)
		case !slices.ContainsFunc(r.undecoded, func(undecoded string) bool { return followsFrom(p, undecoded) }):
			if value := r.values[withoutFirstIndexes(p.Key)]; strings.Contains(p.Message, value) {
				p.Message += textHint(value)
			}
			r.add(r.placeOf(p.Key), p)
		}
	}
}

// keyNaming returns the key whose value names the problem's file. It returns "" for a problem at a line of that file.
func (r *report) keyNaming(p input.Problem) string {
	if p.File == "" || p.Line > 0 {
		return ""
	}
	for _, key := range slices.Sorted(maps.Keys(r.places)) {
		value := r.values[withoutFirstIndexes(key)]
		if value != "" && (value == p.File || filepath.Join(filepath.Dir(r.file), value) == p.File) {
			return r.asWritten(key)
		}
	}
	return ""
}

// asWritten undoes withoutFirstIndexes: it returns the longest known key that has the same short form.
func (r *report) asWritten(key string) string {
	for placed := range r.places {
		if len(placed) > len(key) && withoutFirstIndexes(placed) == withoutFirstIndexes(key) {
			key = placed
		}
	}
	return key
}

// followsFrom reports whether the problem is with the undecoded setting itself, or is elsewhere in its entry
// and mentions it, such as "`mode` needs `action: fanout`" after a misspelt action.
func followsFrom(p input.Problem, undecoded string) bool {
	setting := undecoded
	if strings.HasSuffix(undecoded, "]") {
		setting = parentKey(undecoded)
	}
	if isWithin(p.Key, undecoded) || p.Key == setting {
		return true
	}
	entry := parentKey(setting)
	if entry == "" || !isWithin(p.Key, entry) {
		return false
	}
	words := strings.FieldsFunc(p.Message, func(c rune) bool { return c != '_' && (c < 'a' || c > 'z') })
	return p.Key == entry || slices.Contains(words, setting[len(entry)+1:])
}

// sorted puts the configuration file first, then the other files and variables in the order of their first problems.
func (r *report) sorted() []input.Problem {
	rank := map[string]int{r.file: 0}
	for _, p := range r.problems {
		if _, ranked := rank[p.File]; !ranked {
			rank[p.File] = len(rank)
		}
	}
	slices.SortStableFunc(r.problems, func(a, b input.Problem) int {
		return cmp.Or(cmp.Compare(rank[a.File], rank[b.File]), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Key, b.Key))
	})
	return slices.Compact(r.problems)
}
