package request

import (
	"maps"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// FromValues returns the request with this name, given its flags' values by their names without the
// dashes. An empty value counts as absent, as in a form. It never reads a file.
func FromValues(name string, values map[string]string) (*Request, error) {
	k, known := kindNamed(name)
	if !known {
		return nil, usageErrorf("%q is not a request: expected one of %s", name, strings.Join(Names(), ", "))
	}
	f := AddFlags(pflag.NewFlagSet("", pflag.ContinueOnError))
	for _, flag := range slices.Sorted(maps.Keys(values)) {
		if values[flag] == "" {
			continue
		}
		if err := f.set.Set(strings.ReplaceAll(flag, "_", "-"), values[flag]); err != nil {
			return nil, UsageError{err}
		}
	}
	return f.describe(k)
}

// FlagsOf lists the flags that the named request may have, those of which it needs one first.
func FlagsOf(name string) []string {
	k, _ := kindNamed(name)
	return slices.Concat(k.keys, k.others, []string{"realm", "host"})
}

func kindNamed(name string) (kind, bool) {
	for _, k := range kinds() {
		if strings.EqualFold(k.name, name) {
			return k, true
		}
	}
	return kind{}, false
}
