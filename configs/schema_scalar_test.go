package configs

import (
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

const (
	namePattern     = `[\w-]+(\.[\w-]+)*\.?`
	durationPattern = ` *[+-]? *(0 *|([\d.][\d. ]*([nNuUµμmM]? *[sS]|[mMhHdD]) *)+)`
	numberPattern   = `(\d+\.?\d*|\.\d+)`
)

// anyScalar is for text, which the loader takes as written, whatever type YAML would give it.
var anyScalar = []string{"string", "number", "boolean"}

// textForms are the forms of the types that have one. Patterns keep to what both ECMA 262 and RE2 have.
var textForms = map[reflect.Type]struct {
	name string
	shape
}{
	reflect.TypeFor[wire.Identity](): {"name", shape{Type: anyScalar, Pattern: "^" + namePattern + "$"}},
	reflect.TypeFor[wire.Realm]():    {"name", shape{Type: anyScalar, Pattern: "^" + namePattern + "$"}},
	reflect.TypeFor[wire.Pattern]():  {"name-or-pattern", shape{Type: anyScalar, Pattern: `^(\*|(\*\.)?` + namePattern + ")$"}},
	reflect.TypeFor[bool](): {"switch", *either(ofType("boolean"),
		&shape{Type: []string{"string"}, Pattern: strings.NewReplacer("^", `^\s*`, "$", `\s*$`).
			Replace(anyCase("true", "false", "yes", "no", "on", "off", "1", "0"))},
		ofType("integer"))},
	reflect.TypeFor[time.Duration](): {"duration", shape{
		Type: []string{"string"}, Examples: []string{"500ms", "5s", "1m30s"},
		Pattern: "^" + durationPattern + "$",
	}},
	reflect.TypeFor[input.Period](): {"duration-or-off", shape{
		Type: []string{"string", "integer", "boolean"}, Examples: []string{"1h", "30d", "off"},
		Pattern: "^(" + durationPattern + "| *[oO][fF][fF] *)$",
	}},
	reflect.TypeFor[csvfile.MaxShrink](): {"share-or-off", shape{
		Type: []string{"string", "boolean"}, Examples: []string{"50%", "off"},
		Pattern: `^\s*([0-9.,]+\s*%|[oO][fF][fF])\s*$`,
	}},
	reflect.TypeFor[input.Size](): {"size", shape{
		Type: []string{"string", "integer"}, Examples: []string{"64KiB", "1MiB"},
		Pattern: `^\s*` + numberPattern + `\s*([kKmMgG][iI]?[bB]?|[bB]([yY][tT][eE][sS]?)?)?\s*$`,
	}},
	reflect.TypeFor[transport.URL](): {"url", shape{
		Type: []string{"string"}, Examples: []string{"tcp://127.0.0.1:3868", "tls://127.0.0.1:5868", "sctp://127.0.0.1:3868"},
		Pattern: strings.TrimSuffix(anyCase("tcp", "tls", "sctp"), "$") + "://.",
	}},
	reflect.TypeFor[store.Setting](): {"store", shape{
		Type: []string{"string"}, Examples: []string{"memory", "file:data", "etcd://127.0.0.1:2379/secant"},
		Pattern: anyCase("memory", "file:.+", "etcd://.+/.+"),
	}},
	reflect.TypeFor[wire.Application](): {
		"application", shape{Type: []string{"string", "integer"}, Examples: []string{"e2", "ne", "slh"}},
	},
	reflect.TypeFor[wire.Command](): {
		"command", shape{Type: []string{"string", "integer"}, Examples: []string{"UDR", "SNR", "PNR", "RIR"}},
	},
}

func (b *schemaBuilder) scalar(t reflect.Type) *shape {
	if b.scalars[t] == nil {
		b.scalars[t] = b.newScalar(t)
	}
	return b.scalars[t]
}

func (b *schemaBuilder) newScalar(t reflect.Type) *shape {
	define := func(name string, s shape) *shape {
		b.definitions[name] = &s
		return reference(name)
	}
	form, hasForm := textForms[t]
	choices, isEnumerated := choicesOf(t)
	expected := scalarExpectation(t)
	switch {
	case t == reflect.TypeFor[time.Duration](): // zero alone needs no unit
		return define(form.name, *either(&form.shape, &shape{Type: []string{"integer"}, Const: new(0)}))
	case hasForm:
		return define(form.name, form.shape)
	case isEnumerated:
		return enumeration(choices)
	case strings.HasPrefix(expected, "a whole number"):
		return define("whole-number", shape{Type: []string{"integer", "string"}, Pattern: `^\s*[+-]?\d+\s*$`})
	case strings.HasPrefix(expected, "a number"):
		return define("number", shape{Type: []string{"number", "string"}, Pattern: `^\s*[+-]?` + numberPattern + `([eE][+-]?\d+)?\s*$`})
	case choices != nil: // with other spellings too many to list
		return &shape{Type: []string{"string", "integer"}, Examples: choices}
	}
	return define("text", shape{Type: anyScalar})
}

var listOfChoices = regexp.MustCompile(`expected (one of )?((?:[\w-]+, )*[\w-]+ or [\w-]+)$`)

// choicesOf returns the values that a type lists when it refuses one, and whether it takes no others.
func choicesOf(t reflect.Type) (choices []string, closed bool) {
	if t.Kind() == reflect.Pointer || t.Kind() == reflect.Bool || !isPlain(t) {
		return nil, false
	}
	listed := listOfChoices.FindStringSubmatch(fmt.Sprint(setScalar(reflect.New(t).Elem(), "?")))
	if listed == nil {
		return nil, false
	}
	return regexp.MustCompile(", | or ").Split(listed[2], -1), listed[1] == ""
}

// enumeration has the values for an editor to offer, and a pattern for them in any other case.
func enumeration(choices []string) *shape {
	return either(&shape{Enum: choices}, &shape{Type: []string{"string"}, Pattern: anyCase(choices...)})
}

func anyCase(words ...string) string {
	var pattern strings.Builder
	for _, c := range strings.Join(words, "|") {
		if unicode.IsLetter(c) {
			fmt.Fprintf(&pattern, "[%c%c]", c, unicode.ToUpper(c))
		} else {
			pattern.WriteRune(c)
		}
	}
	return "^(" + pattern.String() + ")$"
}

func TestSchemaTakesEveryValueThatTheLoaderTakes(t *testing.T) {
	values := strings.Split("0|1|7|00101|+5|-5|1.5|.5|1e-3|true|No|ON|off|5s|5 S|1m 30s|1.5h|365d|1d 12h|250µs|+2ms|"+
		"64kB|1.5 MiB|2g|4Ki|10 bytes|"+
		"a.example|A_b.Example.|*|*.example|TCP://a|tls://[::1]:1|sctp://192.0.2.1,192.0.2.2|tcp://:3868|"+
		"Memory|FILE:a b|etcd://a:1,b:2/p|"+
		"S6a|16777231|udr|3002|5001/10415|unable to comply|"+
		"100/s|192.0.2.1|2001:db8::/32|:9868|USER_LOGON|Location|{circuit_id}| 7| yes ", "|")
	root, builder := buildSchema(t)
	for scalarType, form := range builder.scalars {
		validator := compile(t, &shape{Schema: root.Schema, Definitions: root.Definitions, AllOf: []*shape{form}})
		choices, closed := choicesOf(scalarType)
		offered := slices.Concat(choices, textForms[scalarType].Examples)
		taken := 0
		for _, text := range slices.Concat(offered, values, strings.Fields(strings.ToUpper(strings.Join(choices, " ")))) {
			if err := setScalar(reflect.New(scalarType).Elem(), text); err != nil {
				if slices.Contains(offered, text) || closed && validator.Validate(text) == nil {
					t.Errorf("the schema offers what the loader refuses: %v", err)
				}
				continue
			}
			taken++
			spellings := []any{text}
			if bare, err := parseYAML(text); err == nil && !strings.ContainsAny(text, "{:") {
				spellings = append(spellings, bare)
			}
			for _, spelling := range spellings {
				if err := validator.Validate(spelling); err != nil {
					t.Errorf("the loader takes %q as a %s, but the schema does not: %v", text, scalarType, err)
				}
			}
		}
		if taken == 0 {
			t.Errorf("no value was tried as a %s", scalarType)
		}
	}
}
