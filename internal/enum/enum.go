// Package enum reads the enumerated values of settings.
package enum

import (
	"fmt"
	"strings"
)

// Parse sets value to the choice that text spells, in any case. what names the setting with its
// article, as in "an action".
func Parse[E ~string](value *E, text []byte, what string, choices ...E) error {
	names := make([]string, len(choices))
	for i, choice := range choices {
		if strings.EqualFold(string(choice), string(text)) {
			*value = choice
			return nil
		}
		names[i] = string(choice)
	}
	last := len(names) - 1
	return fmt.Errorf("%q is not %s: expected %s or %s", text, what, strings.Join(names[:last], ", "), names[last])
}
