package configs

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/input"
)

// backendEntry is an item of `backends`. Which keys it may have depends on its kind.
type backendEntry agent.BackendOptions

func (d decoder) backend(value any, entry *backendEntry, key string) {
	mapping, ok := value.(map[string]any)
	if !ok {
		d.findings.reject(key, "found %s: expected a mapping with kind, identity and that kind's keys", describe(value))
		return
	}
	fields := []field{
		{"kind", reflect.ValueOf(new(string)).Elem()},
		{"identity", reflect.ValueOf(&entry.Identity).Elem()},
		{"realm", reflect.ValueOf(&entry.Realm).Elem()},
	}
	if kind, known := d.kindOf(mapping, key); known {
		entry.Kind, entry.Options = kind.Name, kind.Options()
		if own := reflect.ValueOf(entry.Options); own.Kind() == reflect.Pointer && own.Elem().Kind() == reflect.Struct {
			fields = append(fields, fieldsOf(own.Elem())...)
		}
	} else {
		mapping = maps.Clone(mapping)
		maps.DeleteFunc(mapping, func(name string, _ any) bool { return name != "identity" && name != "realm" })
	}
	d.section(mapping, fields, key)
}

// kindOf returns the entry's kind. For a misspelt one it reports that, and returns the one meant.
func (d decoder) kindOf(mapping map[string]any, entryKey string) (backend.Kind, bool) {
	names := make([]string, len(d.kinds))
	for i, kind := range d.kinds {
		names[i] = kind.Name
	}
	name, _ := mapping["kind"].(string)
	if i := slices.IndexFunc(names, func(known string) bool { return strings.EqualFold(known, name) }); i >= 0 {
		return d.kinds[i], true
	}
	key, expected := childKey(entryKey, "kind"), cmp.Or(input.OneOf(names), "none, since this program was built without backends")
	meant, isNear := input.Nearest(name, names)
	switch {
	case mapping["kind"] == nil:
		d.findings.reject(key, "is required: expected %s", expected)
	case isNear:
		d.findings.reject(key, "%q is not a kind of backend: did you mean %q?", name, meant)
		return d.kinds[slices.Index(names, meant)], true
	default:
		d.findings.reject(key, "%s is not a kind of backend: expected %s", describe(mapping["kind"]), expected)
	}
	return backend.Kind{}, false
}
