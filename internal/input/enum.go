package input

import (
	"fmt"
	"strings"
)

// ParseEnum sets value to the choice that text spells, in any case. what names the setting with its
// article, as in "an action".
func ParseEnum[E ~string](value *E, text []byte, what string, choices ...E) error {
	names := make([]string, len(choices))
	for i, choice := range choices {
		if strings.EqualFold(string(choice), string(text)) {
			*value = choice
			return nil
		}
		names[i] = string(choice)
	}
	return fmt.Errorf("%q is not %s: expected %s", text, what, OneOf(names))
}

// OneOf lists choices as in "a, b or c".
func OneOf(words []string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:len(words)-1], ", ") + " or " + words[len(words)-1]
}
