package csvfile

import (
	"io"
	"os"
	"sync/atomic"
)

// Meter returns a writer that gets a copy of a file's bytes as they are read, and is closed at the end.
type Meter func(path string, size int64) io.WriteCloser

// meter is global because the process has only one terminal to draw on.
var meter atomic.Pointer[Meter]

// SetMeter shows the progress of every Read, until stop is called.
func SetMeter(m Meter) (stop func()) {
	meter.Store(&m)
	return func() { meter.Store(nil) }
}

func metered(file *os.File) (source io.Reader, done func()) {
	if start := meter.Load(); start != nil {
		if info, err := file.Stat(); err == nil {
			progress := (*start)(file.Name(), info.Size())
			return io.TeeReader(file, progress), func() { _ = progress.Close() }
		}
	}
	return file, func() {}
}
