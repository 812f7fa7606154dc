package input

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"path/filepath"
	"strings"
)

// ParseAddrOrPrefix reads an IP prefix, or an address as the prefix that holds it alone.
func ParseAddrOrPrefix(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		return address.Unmap().Prefix(address.Unmap().BitLen())
	}
	return netip.ParsePrefix(text)
}

// Folder is the folder of a configuration file.
type Folder string

// Path resolves a file name that the configuration holds.
func (f Folder) Path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(string(f), name)
}

// WithoutPath returns the cause of a failed file operation, for a message that names the file itself.
func WithoutPath(err error) error {
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		return inner.Err
	}
	return err
}

// ParseEnum sets value to the choice that text spells, in any case. Its error calls the setting what, which
// includes the article: "an action".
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
