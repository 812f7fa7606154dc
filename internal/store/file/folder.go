package file

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"
	"go.etcd.io/bbolt"
)

const (
	recordsName = "records.db"
	lockName    = "lock"

	privateFolder = 0o700
	privateFile   = 0o600
)

var errHeld = errors.New("is held by another process or backend: each needs a folder of its own")

// lockFolder makes the folder if it is missing, and locks it until the lock is closed or the process ends.
func lockFolder(folder string) (*flock.Flock, error) {
	if err := makeFolder(folder); err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(folder, lockName), flock.SetPermissions(privateFile))
	held, err := lock.TryLock()
	if err == nil && !held {
		err = fmt.Errorf("%s %w", folder, errHeld)
	}
	return lock, err
}

// withFolderAdvice adds what to do about a folder or file that the system refuses.
func withFolderAdvice(err error) error {
	if _, refused := errors.AsType[*fs.PathError](err); refused {
		return fmt.Errorf("%w; set `store` to a folder that this user may write, with all its files, on a disk that has room", err)
	}
	return err
}

// makeFolder is os.MkdirAll with each new name synced, since losing one would lose the store.
func makeFolder(folder string) error {
	parent := filepath.Dir(folder)
	if _, err := os.Stat(folder); !errors.Is(err, fs.ErrNotExist) || parent == folder {
		return err
	}
	if err := makeFolder(parent); err != nil {
		return err
	}
	if err := os.MkdirAll(folder, privateFolder); err != nil {
		return err
	}
	return syncFolder(parent)
}

func syncFolder(path string) error {
	if runtime.GOOS == "windows" { // Windows cannot sync a folder.
		return nil
	}
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func openBolt(path string) (*bbolt.DB, error) {
	options := bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType, NoStatistics: true}
	return bbolt.Open(path, privateFile, &options)
}

// createIfAbsent gives a new file its name only once it is complete, so that a crash leaves no partial file.
func createIfAbsent(path string, fill func(*bbolt.Tx) error) error {
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	unfinished := path + ".new"
	if err := os.Remove(unfinished); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	db, err := openBolt(unfinished)
	if err != nil {
		return fmt.Errorf("creating %s: %w", path, err)
	}
	if err := errors.Join(db.Update(fill), db.Close()); err != nil {
		return fmt.Errorf("creating %s: %w", path, err)
	}
	if err := os.Rename(unfinished, path); err != nil {
		return err
	}
	return syncFolder(filepath.Dir(path))
}
