package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/secant-dra/secant/internal/input"
)

// writeWhole writes a file atomically: after an error the path is as it was. Only its owner can read a new
// file, since records name subscribers.
func writeWhole(path string, replace bool, write func(io.Writer) error) (err error) {
	old, statErr := os.Stat(path)
	switch {
	case statErr != nil:
	case old.IsDir():
		return fmt.Errorf("%s is a folder: expected the name of a file", path)
	case !old.Mode().IsRegular():
		return writeInto(path, write) // a pipe or device, which a rename would replace
	case !replace:
		return fmt.Errorf("%s exists: give --force to replace it", path)
	}
	target := path
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		target = resolved
	}
	temp, err := os.CreateTemp(filepath.Dir(target), ".secant-export-*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, input.WithoutPath(err))
	}
	defer func() {
		if err != nil {
			_, _ = temp.Close(), os.Remove(temp.Name())
			err = fmt.Errorf("%s was not written: %w", path, err)
		}
	}()
	if err := write(temp); err != nil {
		return err
	}
	if old != nil {
		_ = temp.Chmod(old.Mode().Perm()) // some file systems have no modes
	}
	if err := errors.Join(temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if _, err := os.Stat(target); err == nil && !replace {
		return errors.New("another program made it meanwhile")
	}
	if err := os.Rename(temp.Name(), target); err != nil {
		return err
	}
	if folder, err := os.Open(filepath.Dir(target)); err == nil {
		_, _ = folder.Sync(), folder.Close() // Windows cannot sync a folder
	}
	return nil
}

func writeInto(path string, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(write(file), file.Close())
}
