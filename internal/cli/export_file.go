package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// writeWhole gives the path either all that write writes, or leaves it as it was. A new file is for
// its owner alone, since records name subscribers.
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
	draft, err := os.CreateTemp(filepath.Dir(target), ".secant-export-*")
	if err != nil {
		if inner, ok := errors.AsType[*fs.PathError](err); ok {
			err = inner.Err
		}
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	defer func() {
		if err != nil {
			_, _ = draft.Close(), os.Remove(draft.Name())
			err = fmt.Errorf("%s was not written: %w", path, err)
		}
	}()
	if err := write(draft); err != nil {
		return err
	}
	if old != nil {
		_ = draft.Chmod(old.Mode().Perm()) // some file systems have no modes
	}
	if err := errors.Join(draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if _, err := os.Stat(target); err == nil && !replace {
		return errors.New("another program made it meanwhile")
	}
	if err := os.Rename(draft.Name(), target); err != nil {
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
