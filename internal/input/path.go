package input

import (
	"errors"
	"io/fs"
	"path/filepath"
)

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
