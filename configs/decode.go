package configs

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
)

// decoder fills options from the tree of settings. koanf's own Unmarshal would do that too, but it
// can neither give the line of an error nor list the keys that a section does have.
type decoder struct {
	findings *report
	kinds    []backend.Kind
}

// field is a struct's field under its key.
type field struct {
	name  string
	value reflect.Value
}

// fieldsOf returns the fields that have a `koanf` tag, with those of squashed structs in their place.
func fieldsOf(section reflect.Value) []field {
	var fields []field
	for declared, value := range section.Fields() {
		name, modifier, _ := strings.Cut(declared.Tag.Get("koanf"), ",")
		switch {
		case modifier == "squash" && value.Kind() == reflect.Struct:
			fields = append(fields, fieldsOf(value)...)
		case name != "" && name != "-" && declared.IsExported():
			fields = append(fields, field{name, value})
		}
	}
	return fields
}

func namesOf(fields []field) []string {
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.name
	}
	return names
}

func (d decoder) decode(value any, target reflect.Value, key string) {
	text, isText := value.(string)
	mapping, isMapping := value.(map[string]any)
	entry, isBackend := reflect.TypeAssert[*backendEntry](target.Addr())
	short, isShort := shortForm(mapping, target)
	switch {
	case isBackend:
		d.backend(value, entry, key)
	case isShort && value != nil && (!isMapping || !isPlain(short.Type())):
		d.decode(value, short, key)
	case value == nil:
		d.empty(target.Type(), key)
	case target.Kind() == reflect.Pointer:
		if target.IsNil() {
			target.Set(reflect.New(target.Type().Elem()))
		}
		d.decode(value, target.Elem(), key)
	case isText && isScalar(target.Type()):
		if err := setScalar(target, text); err != nil {
			d.findings.reject(key, "%v%s", err, textHint(text))
		}
	case target.Kind() == reflect.Slice:
		d.list(value, target, key)
	case isMapping && target.Kind() == reflect.Map && isScalar(target.Type().Key()):
		d.entries(mapping, target, key)
	case isMapping && target.Kind() == reflect.Struct && !isPlain(target.Type()):
		d.section(mapping, fieldsOf(target), key)
		if file, isFile := reflect.TypeAssert[csvfile.File](target); isFile && file.Name == "" {
			d.findings.reject(key, "names no file: expected %s", expectation(target.Type()))
		}
	default:
		d.findings.reject(key, "found %s: expected %s", describe(value), expectation(target.Type()))
	}
}

// shortForm returns the field tagged `short`, if the section was written as that field's value alone:
// with none of its own keys.
func shortForm(mapping map[string]any, section reflect.Value) (short reflect.Value, isShort bool) {
	if section.Kind() != reflect.Struct {
		return short, false
	}
	for declared, value := range section.Fields() {
		name, modifier, _ := strings.Cut(declared.Tag.Get("koanf"), ",")
		if _, written := mapping[name]; written {
			return short, false
		}
		if modifier == "short" {
			short, isShort = value, true
		}
	}
	return short, isShort
}

// empty handles a key with nothing after it. That is usual for a section whose lines are commented out.
func (d decoder) empty(target reflect.Type, key string) {
	switch {
	case isPlain(target) || strings.HasSuffix(key, "]") || target == reflect.TypeFor[csvfile.File]():
		d.findings.reject(key, "has no value: expected %s", expectation(target))
	case target.Kind() == reflect.Slice && isPlain(target.Elem()):
		warning := input.Problem{Key: key, Warning: true, Message: "has no value, so it counts as left out"}
		d.findings.add(d.findings.placeOf(key), warning)
	}
}

func (d decoder) list(value any, target reflect.Value, key string) {
	items, isList := value.([]any)
	if !isList {
		items = []any{value}
	}
	target.Set(reflect.MakeSlice(target.Type(), len(items), len(items)))
	for i, item := range items {
		d.decode(item, target.Index(i), itemKey(key, i))
	}
}

// entries fills a map, whose keys are names that the user chose.
func (d decoder) entries(mapping map[string]any, target reflect.Value, key string) {
	target.Set(reflect.MakeMapWithSize(target.Type(), len(mapping)))
	for name, value := range mapping {
		typedName, entry := reflect.New(target.Type().Key()).Elem(), reflect.New(target.Type().Elem()).Elem()
		d.decode(name, typedName, childKey(key, name))
		d.decode(value, entry, childKey(key, name))
		target.SetMapIndex(typedName, entry)
	}
}

func (d decoder) section(mapping map[string]any, fields []field, key string) {
	names := namesOf(fields)
	for _, name := range slices.Sorted(maps.Keys(mapping)) {
		if i := slices.Index(names, name); i >= 0 {
			d.decode(mapping[name], fields[i].value, childKey(key, name))
			continue
		}
		meant := d.unknownKey(name, fields, key)
		if _, alsoWritten := mapping[meant]; meant != "" && !alsoWritten {
			// Decode it as the key that was meant, without reports, so that what refers to it gets no error too.
			decoder{newReport(""), d.kinds}.decode(mapping[name], fields[slices.Index(names, meant)].value, "")
			d.findings.undecoded = append(d.findings.undecoded, childKey(key, meant))
		}
	}
}

// unknownKey reports the key, and returns the known one that was probably meant, if any.
func (d decoder) unknownKey(name string, fields []field, section string) string {
	known, parent := namesOf(fields), sectionWith(name, fields)
	before, _, hasColon := strings.Cut(name, ":")
	meant, isNear := input.Nearest(before, known)
	var advice string
	switch {
	case hasColon && meant == before:
		advice = "expected a space after the colon"
	case hasColon:
		advice = "inside braces, expected quotes around a value that has a comma"
	case isNear && strings.TrimSpace(name) != name:
		advice = "expected plain spaces, but the line has a no-break or other special space"
	case isNear:
		advice = fmt.Sprintf("did you mean %q?", meant)
	case parent != "":
		advice = fmt.Sprintf("expected it under `%s`, indented further", parent)
	default:
		advice = "expected " + input.OneOf(known)
	}
	d.findings.errorAt(d.findings.placeOf(childKey(section, name)), section, "unknown key %q: %s", name, advice)
	return meant
}

// sectionWith returns the first field that has this key inside it, or "".
func sectionWith(name string, fields []field) string {
	for _, f := range fields {
		inner := f.value.Type()
		for inner.Kind() == reflect.Pointer || inner.Kind() == reflect.Slice {
			inner = inner.Elem()
		}
		if inner.Kind() == reflect.Struct && slices.Contains(namesOf(fieldsOf(reflect.New(inner).Elem())), name) {
			return f.name
		}
	}
	return ""
}

func describe(value any) string {
	switch value := value.(type) {
	case string:
		return fmt.Sprintf("%.80q", value)
	case []any:
		if len(value) == 0 {
			return "an empty list"
		}
		return "a list that starts with " + describe(value[0])
	case map[string]any:
		return fmt.Sprintf("a mapping with the keys %.40q", slices.Sorted(maps.Keys(value)))
	default:
		return "nothing"
	}
}

func expectation(target reflect.Type) string {
	switch {
	case target.Kind() == reflect.Pointer:
		return expectation(target.Elem())
	case isPlain(target):
		return scalarExpectation(target)
	case target == reflect.TypeFor[csvfile.File]():
		return "the name of a CSV file, or a mapping with the key `file`"
	case target.Kind() == reflect.Struct:
		return "a mapping with keys such as " + input.OneOf(namesOf(fieldsOf(reflect.New(target).Elem())))
	case target.Kind() == reflect.Map:
		return "a mapping, with a `name:` before each entry"
	case target.Kind() == reflect.Slice:
		return "a list"
	default:
		return fmt.Sprintf("a Go %s, which no file can hold", target)
	}
}
