package configs

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/knadh/koanf/providers/env/v2"
	"github.com/knadh/koanf/v2"

	"github.com/secant-dra/secant/internal/input"
)

const (
	variablePrefix = "SECANT_"
	// pathDelimiter stands in for koanf's usual dot, which would split a key that is a host name.
	pathDelimiter = "\x00"
)

// environment provides the SECANT_* variables that name a setting. An empty one counts as unset.
func environment(options reflect.Type, findings *report) koanf.Provider {
	paths := map[string][]string{}
	collectVariables(options, nil, paths)
	return env.Provider(pathDelimiter, env.Opt{
		Prefix: variablePrefix,
		TransformFunc: func(variable, value string) (string, any) {
			path, known := paths[variable]
			if !known {
				warnIfMisspelt(variable, paths, findings)
			}
			if !known || value == "" {
				return "", nil
			}
			key := strings.Join(path, ".")
			maps.DeleteFunc(findings.places, func(placed string, _ place) bool { return isWithin(placed, key) })
			findings.locate(key, place{variable: variable})
			return strings.Join(path, pathDelimiter), value
		},
	})
}

// collectVariables gives a variable to each setting that one value can fill, except those inside a list or map.
func collectVariables(setting reflect.Type, path []string, paths map[string][]string) {
	for setting.Kind() == reflect.Pointer {
		setting = setting.Elem()
	}
	switch {
	case isPlain(setting) || setting.Kind() == reflect.Slice && isPlain(setting.Elem()):
		paths[variablePrefix+strings.ToUpper(strings.Join(path, "_"))] = path
	case setting.Kind() == reflect.Struct:
		for _, member := range fieldsOf(reflect.New(setting).Elem()) {
			collectVariables(member.value.Type(), append(slices.Clip(path), member.name), paths)
		}
	}
}

// warnIfMisspelt is silent about other variables, since Kubernetes sets SECANT_PORT and the like for
// any service of that name.
func warnIfMisspelt(variable string, paths map[string][]string, findings *report) {
	var names []string
	for known := range paths {
		names = append(names, strings.TrimPrefix(known, variablePrefix))
	}
	slices.Sort(names)
	if name, ok := input.Nearest(strings.TrimPrefix(variable, variablePrefix), names); ok {
		message := fmt.Sprintf("this variable names no setting and is ignored: did you mean %s%s?", variablePrefix, name)
		findings.add(place{variable: variable}, input.Problem{Message: message, Warning: true})
	}
}
