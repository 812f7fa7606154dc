package telemetry

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/wire"
)

const (
	auditBatch = 64 << 10    // bytes to a write
	auditTick  = time.Second // between syncs, and between tries to report a loss
)

// auditFile is an *os.File.
type auditFile interface {
	io.WriteCloser
	Sync() error
}

// openAuditFile does not wait for the reader of a named pipe.
func openAuditFile(path string) (auditFile, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, 0o600)
	if err != nil {
		return nil, fmt.Errorf("audit.file: %w", err)
	}
	// A rotation tool may have made it under a lax umask. A group's access is kept, as it is probably intended.
	info, err := file.Stat()
	if err == nil && info.Mode().IsRegular() && info.Mode().Perm()&0o007 != 0 && runtime.GOOS != "windows" {
		if err := file.Chmod(0o600); err != nil {
			return nil, errors.Join(fmt.Errorf("audit.file is open to every user: %w", err), file.Close())
		}
	}
	return file, nil
}

// endsMidLine reports whether an earlier run left a cut line, which would spoil the next record.
func endsMidLine(path string) bool {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	var last [1]byte
	_, err = file.ReadAt(last[:], info.Size()-1)
	return err == nil && last[0] != '\n'
}

// auditor writes the audit log from a goroutine of its own. Neither traffic nor a reload waits for it.
type auditor struct {
	*queue
	logger     *slog.Logger
	next       chan auditFile // the file to change to; nil to close the log
	written    atomic.Uint64
	stop, done chan struct{}

	// These belong to run.
	file     auditFile
	lines    bytes.Buffer
	reported uint64 // how many of the lost records the log has reported
	midLine  bool   // the file ends in part of a line
	unsynced bool

	failureLogged time.Time
}

func newAuditor(logger *slog.Logger) *auditor {
	return &auditor{
		queue: newQueue(), logger: logger, next: make(chan auditFile, 1), stop: make(chan struct{}), done: make(chan struct{}),
	}
}

// Wants implements observe.Watcher, together with the queue's Record.
func (a *auditor) Wants(request *wire.Request, _ wire.Identity) bool {
	return isAudited(request.Frame)
}

// use hands over the file for all later records. Calls must not overlap.
func (a *auditor) use(file auditFile) {
	select {
	case unused := <-a.next:
		if unused != nil {
			_ = unused.Close() // nothing was written to it
		}
	default:
	}
	a.next <- file
}

func (a *auditor) run() {
	defer close(a.done)
	ticks := time.NewTicker(auditTick)
	defer ticks.Stop()
	for {
		select {
		case file := <-a.next:
			a.switchFile(file)
		case first := <-a.waiting:
			a.writeToLatest(first)
		case <-ticks.C:
			a.write(nil)
			a.sync()
		case <-a.stop:
			a.writeToLatest(nil)
			a.switchFile(nil)
			return
		}
	}
}

// writeToLatest first switches to a file that a reload has handed over, if there is one, and then writes.
func (a *auditor) writeToLatest(first *observe.Transaction) {
	select {
	case file := <-a.next:
		if file == nil {
			defer a.switchFile(nil) // this record still belongs in the old file
		} else {
			a.switchFile(file)
		}
	default:
	}
	a.write(first)
}

func (a *auditor) switchFile(next auditFile) {
	if next == nil {
		for len(a.waiting) > 0 {
			a.write(<-a.waiting)
		}
		a.write(nil)
	}
	if a.file != nil {
		a.sync()
		if err := a.file.Close(); err != nil {
			a.logger.Error("cannot close the audit log", "error", err)
		}
	}
	a.file = next
}

// write appends a record of any unreported loss. Unless first is nil, it adds first and a batch from the queue.
func (a *auditor) write(first *observe.Transaction) {
	a.lines.Reset()
	if a.midLine {
		a.lines.WriteByte('\n')
	}
	newline := a.lines.Len()
	encoder := json.NewEncoder(&a.lines) // it cannot fail on plain values in memory
	encoder.SetEscapeHTML(false)
	lost := a.lost.Load()
	if lost > a.reported {
		_ = encoder.Encode(lossRecord{Time: time.Now().UTC(), Event: "lost", Count: lost - a.reported})
	}
	preamble, records := a.lines.Len(), 0
	for next := first; next != nil; records++ {
		a.release(next)
		_ = encoder.Encode(newAuditRecord(next))
		next = nil
		if len(a.waiting) > 0 && a.lines.Len() < auditBatch {
			next = <-a.waiting
		}
	}
	if a.file == nil || a.lines.Len() == newline {
		return
	}

	size, err := a.file.Write(a.lines.Bytes())
	out := a.lines.Bytes()[:size]
	if size > 0 {
		a.midLine, a.unsynced = out[size-1] != '\n', true
	}
	// A line that lacks only its newline counts as written, since the next write begins with one.
	if size > 0 && size < a.lines.Len() && a.lines.Bytes()[size] == '\n' {
		size++
		out = a.lines.Bytes()[:size]
	}
	whole := 0
	if size >= preamble {
		if lost > a.reported {
			a.logger.Error("the audit log lost records", "count", lost-a.reported)
		}
		a.reported, whole = lost, bytes.Count(out[preamble:], []byte{'\n'})
	}
	a.written.Add(uint64(whole))
	a.lost.Add(uint64(records - whole))
	if err != nil && time.Since(a.failureLogged) >= time.Minute { // a full disk fails every write
		a.failureLogged = time.Now()
		a.logger.Error("cannot write the audit log", "error", err)
	}
}

func (a *auditor) sync() {
	if a.file == nil || !a.unsynced {
		return
	}
	a.unsynced = false
	// A pipe or a terminal has nothing to sync.
	if err := a.file.Sync(); err != nil && !errors.Is(err, syscall.EINVAL) && !errors.Is(err, syscall.ENOTSUP) {
		a.logger.Error("cannot sync the audit log", "error", err)
	}
}

func (a *auditor) shutdown(ctx context.Context) error {
	close(a.stop)
	select {
	case <-a.done:
	case <-ctx.Done():
		return fmt.Errorf("the audit log does not take writes: at least %d records are not in it", len(a.waiting)+1)
	}
	if unreported := a.lost.Load() - a.reported; unreported > 0 {
		return fmt.Errorf("the audit log lost %d records, and could not be written to say so", unreported)
	}
	return nil
}
