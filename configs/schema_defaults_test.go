package configs

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/secant-dra/secant/wire/codec"
)

// leaves records, by its path, each number, string and truth value that can be reached from a value.
func leaves(value reflect.Value, path string, found map[string]string, within map[uintptr]bool) {
	switch value.Kind() {
	case reflect.Pointer:
		if value.IsNil() || within[value.Pointer()] || value.Type() == reflect.TypeFor[*codec.Dictionary]() {
			return
		}
		within[value.Pointer()] = true
		defer delete(within, value.Pointer())
		leaves(value.Elem(), path, found, within)
	case reflect.Interface:
		leaves(value.Elem(), path, found, within)
	case reflect.Struct:
		for declared, member := range value.Fields() {
			leaves(member, path+"."+declared.Name, found, within)
		}
	case reflect.Slice, reflect.Array:
		for i := range min(value.Len(), 8) {
			leaves(value.Index(i), itemKey(path, i), found, within)
		}
	case reflect.Map:
		for name, entry := range value.Seq2() {
			leaves(entry, fmt.Sprintf("%s[%v]", path, name), found, within)
		}
	case reflect.Invalid, reflect.Func, reflect.Chan, reflect.UnsafePointer:
	default:
		if !value.IsZero() {
			found[path] = fmt.Sprint(value)
		}
	}
}

// Some defaults are applied only as the options are loaded. To write one must change nothing in the
// result, while to write another value must.
func TestSchemaHasTheDefaultsThatLoadingApplies(t *testing.T) {
	const peers = "peers: [{identity: a.example}, {identity: b.example}]\n"
	const group = peers + "routes: {to: g}\ngroups:\n  g:\n    members:\n    - b.example\n    - peer: a.example\n"
	const etcd = "store: etcd://127.0.0.1:1/a\netcd:\n"
	const rate = "policies:\n  rate:\n    limit: 5\n"
	sections := map[string]struct{ before, indent, other string }{
		"groups.balance":          {group, "    ", "user"},
		"groups.members.priority": {group, "      ", "2"},
		"groups.members.weight":   {group, "      ", "2"},
		"routes.action":           {peers + "routes:\n  to: a.example\n", "  ", "proxy"},
		"routes.mode":             {peers + "routes:\n  to: a.example\n  action: fanout\n", "  ", "all"},
		"routes.miss":             {peers + "tables: {t: {kind: address, file: t.csv}}\nroutes:\n  lookup: t\n", "  ", "next"},
		"tables.file.max_shrink":  {peers + "tables:\n  t:\n    kind: address\n    file:\n      file: t.csv\n", "      ", "off"},
		"etcd.stale_reads":        {etcd, "  ", "7s"},
		"etcd.timeout":            {etcd, "  ", "700ms"},
		"policies.rate.per":       {rate, "    ", "origin"},
		"policies.rate.keys":      {rate, "    ", "7"},
		"admin.max_restore":       {"admin:\n  listen: 9868\n", "  ", "7MiB"},
	}
	path := write(t, "")
	loaded := func(text string) map[string]string {
		for name, content := range map[string]string{
			path: head + text, filepath.Join(filepath.Dir(path), "t.csv"): "range,target\n192.0.2.1,a.example\n",
		} {
			if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		config, problems := Load(path, builtInKinds)
		if config == nil {
			t.Fatalf("%s\n%v", text, problems)
		}
		found := map[string]string{}
		leaves(reflect.ValueOf(config), "", found, map[uintptr]bool{})
		return found
	}
	for key, note := range readNotes(t) {
		section, known := sections[key]
		if note.Default == nil {
			continue
		}
		if !known {
			t.Errorf("nothing holds the default of %s to the code", key)
			continue
		}
		with := func(value any) map[string]string {
			return loaded(fmt.Sprintf("%s%s%s: %v\n", section.before, section.indent, filepath.Ext(key)[1:], value))
		}
		absent, again, usual, other := loaded(section.before), loaded(section.before), with(note.Default), with(section.other)
		changed := false
		for leaf, value := range absent {
			if again[leaf] != value { // such as a random seed
				continue
			}
			changed = changed || other[leaf] != value
			if usual[leaf] != value {
				t.Errorf("%s: %v is not the default: it makes %s %s, not %s", key, note.Default, leaf, usual[leaf], value)
			}
		}
		for leaf := range other { // a default that is a zero value has no leaf
			changed = changed || absent[leaf] == "" && usual[leaf] == ""
		}
		if !changed {
			t.Errorf("%s: %s changes nothing, so the default is not seen", key, section.other)
		}
	}
}
