package configs

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/clf"
	"github.com/secant-dra/secant/backend/hss"
	"github.com/secant-dra/secant/backend/nacf"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/service/telemetry"
	"github.com/secant-dra/secant/internal/store"
)

const notesFile = "testdata/schema-notes.yaml"

var builtInKinds = []backend.Kind{clf.Kind(), nacf.Kind(), hss.Kind()}

// shape is a JSON Schema of draft 7, which more editors know than any later one.
type shape struct {
	Schema      string            `json:"$schema,omitempty"`
	Comment     string            `json:"$comment,omitempty"`
	Ref         string            `json:"$ref,omitempty"`
	Title       string            `json:"title,omitempty"`
	Description string            `json:"description,omitempty"`
	Default     any               `json:"default,omitempty"`
	Type        []string          `json:"type,omitempty"`
	Enum        []string          `json:"enum,omitempty"`
	Const       *int              `json:"const,omitempty"`
	Examples    []string          `json:"examples,omitempty"`
	Pattern     string            `json:"pattern,omitempty"`
	Items       *shape            `json:"items,omitempty"`
	Required    []string          `json:"required,omitempty"`
	Properties  map[string]*shape `json:"properties,omitempty"`
	Additional  any               `json:"additionalProperties,omitempty"` // false or a shape
	If          *shape            `json:"if,omitempty"`
	Then        *shape            `json:"then,omitempty"`
	AnyOf       []*shape          `json:"anyOf,omitempty"`
	AllOf       []*shape          `json:"allOf,omitempty"`
	Definitions map[string]*shape `json:"definitions,omitempty"`
}

func ofType(types ...string) *shape  { return &shape{Type: types} }
func either(shapes ...*shape) *shape { return &shape{AnyOf: shapes} }
func reference(name string) *shape   { return &shape{Ref: "#/definitions/" + name} }

type note struct {
	Text     string
	Default  any
	Required bool
}

func (n *note) UnmarshalYAML(node *yaml.Node) error {
	if node.Kind == yaml.ScalarNode {
		return node.Decode(&n.Text)
	}
	type plain note
	return node.Decode((*plain)(n))
}

func readNotes(t *testing.T) (notes map[string]note) {
	t.Helper()
	text, err := os.ReadFile(notesFile)
	if err == nil {
		err = yaml.Unmarshal(text, &notes)
	}
	if err != nil {
		t.Fatal(err)
	}
	return notes
}

// schemaBuilder describes the option structs by the rules that the decoder fills them by.
type schemaBuilder struct {
	t             *testing.T
	notes, unused map[string]note
	definitions   map[string]*shape
	sections      map[reflect.Type]string
	scalars       map[reflect.Type]*shape
}

func buildSchema(t *testing.T) (*shape, *schemaBuilder) {
	notes := readNotes(t)
	b := &schemaBuilder{t, notes, maps.Clone(notes), map[string]*shape{}, map[reflect.Type]string{}, map[reflect.Type]*shape{}}
	defaults := schema{Options: agent.DefaultOptions(), Telemetry: telemetry.DefaultOptions()}
	root := b.object(fieldsOf(reflect.ValueOf(&defaults).Elem()), "")
	root.Properties["backends"] = b.described(oneOrList(b.backends()), "backends")
	root.Schema, root.Title, root.Definitions = "http://json-schema.org/draft-07/schema#", "Secant's configuration", b.definitions
	root.Comment = "Made from the option structs by: " + updateCommand
	for key := range b.unused {
		t.Errorf("%s describes %s, which is no key", notesFile, key)
	}
	return root, b
}

func (b *schemaBuilder) backends() *shape {
	entry := &shape{Type: []string{"object"}, Required: []string{"kind", "identity"}}
	var common agent.BackendOptions
	var names []string
	for _, kind := range builtInKinds {
		names = append(names, kind.Name)
		own := b.object(fieldsOf(reflect.ValueOf(kind.Options()).Elem()), kind.Name)
		own.Properties["kind"], own.Properties["identity"], own.Properties["realm"] = &shape{}, &shape{}, &shape{}
		b.definitions[kind.Name] = own
		isKind := &shape{Required: []string{"kind"}, Properties: map[string]*shape{"kind": {Pattern: anyCase(kind.Name)}}}
		entry.AllOf = append(entry.AllOf, &shape{If: isKind, Then: reference(kind.Name)})
	}
	entry.Properties = map[string]*shape{
		"kind":     b.described(enumeration(names), "backends.kind"),
		"identity": b.described(b.scalar(reflect.TypeOf(common.Identity)), "backends.identity"),
		"realm":    b.described(b.scalar(reflect.TypeOf(common.Realm)), "backends.realm"),
	}
	b.definitions["backends"] = entry
	return reference("backends")
}

func (b *schemaBuilder) object(fields []field, section string) *shape {
	object := &shape{Type: []string{"object"}, Properties: map[string]*shape{}, Additional: false}
	for _, f := range fields {
		key := strings.TrimPrefix(section+"."+f.name, ".")
		property := b.described(b.value(f.value, key, true), key)
		property.Default = cmp.Or(defaultOf(f.value), b.notes[key].Default)
		object.Properties[f.name] = property
		if b.notes[key].Required {
			object.Required = append(object.Required, f.name)
		}
	}
	return object
}

func (b *schemaBuilder) described(s *shape, key string) *shape {
	if b.notes[key].Text == "" {
		b.t.Errorf("%s has no description in %s", key, notesFile)
	}
	delete(b.unused, key)
	described := *s
	if s.Ref != "" { // draft 7 ignores whatever stands beside a reference
		described = shape{AllOf: []*shape{s}}
	}
	described.Description = b.notes[key].Text
	return &described
}

// value describes what may be written for the target. Only what follows a key may be empty.
func (b *schemaBuilder) value(target reflect.Value, key string, mayBeEmpty bool) *shape {
	switch t := target.Type(); {
	case t.Kind() == reflect.Pointer:
		return b.value(reflect.New(t.Elem()).Elem(), key, mayBeEmpty)
	case isPlain(t):
		return b.scalar(t)
	case t.Kind() == reflect.Slice:
		return oneOrList(b.value(reflect.New(t.Elem()).Elem(), key, false))
	case t.Kind() == reflect.Map:
		return &shape{Type: []string{"object", "null"}, Additional: b.value(reflect.New(t.Elem()).Elem(), key, false)}
	}
	forms := []*shape{b.section(target, key)}
	if short, isShort := shortForm(nil, target); isShort {
		forms = append(forms, b.value(short, key, false))
	} else if isScalar(target.Type()) { // written as its first key's value alone
		forms = append(forms, b.value(fieldsOf(target)[0].value, key, false))
	}
	if mayBeEmpty && target.Type() != reflect.TypeFor[csvfile.File]() {
		forms = append(forms, ofType("null"))
	}
	if len(forms) == 1 {
		return forms[0]
	}
	return either(forms...)
}

// section defines a struct under the key at which it first occurs.
func (b *schemaBuilder) section(target reflect.Value, key string) *shape {
	if _, defined := b.sections[target.Type()]; !defined {
		b.sections[target.Type()] = key
		b.definitions[key] = b.object(fieldsOf(target), key)
	}
	return reference(b.sections[target.Type()])
}

func oneOrList(item *shape) *shape {
	return either(&shape{Type: []string{"array", "null"}, Items: item}, item)
}

// defaultOf returns the default that the structs hold, as it would be written, or nil.
func defaultOf(value reflect.Value) any {
	switch typed := value.Interface().(type) {
	case bool:
		return typed
	case store.Setting, *store.Setting:
		return "memory"
	case time.Duration:
		if typed == 0 {
			return nil
		}
	}
	_, isEnumerated := choicesOf(value.Type())
	stringer, isStringer := value.Interface().(fmt.Stringer)
	switch {
	case value.Kind() == reflect.Slice && value.Len() == 1:
		return defaultOf(value.Index(0))
	case !isPlain(value.Type()), value.IsZero() && (!isEnumerated || !isStringer):
		return nil
	case isStringer:
		return stringer.String()
	}
	return value.Interface()
}
