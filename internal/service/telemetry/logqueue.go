package telemetry

import (
	"bytes"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/flow"
)

const (
	logQueueBytes = 4 << 20
	// logFlushTimeout keeps an output that nobody reads from holding up the exit.
	logFlushTimeout = 2 * time.Second
)

// LogQueue writes a log from a goroutine of its own, so that a stalled output blocks nobody. When it is full it drops
// lines, and counts them.
type LogQueue struct {
	output       io.Writer
	logger       atomic.Pointer[slog.Logger]
	dropped      atomic.Uint64
	added        flow.Signal
	closed, done chan struct{}

	mutex   sync.Mutex
	waiting []byte
	writing int // bytes
}

// NewLogQueue returns a queue, which must be closed.
func NewLogQueue(output io.Writer) *LogQueue {
	q := &LogQueue{output: output, added: flow.NewSignal(), closed: make(chan struct{}), done: make(chan struct{})}
	go q.run()
	return q
}

// Logger is NewLogger for the queue. The log also says how many lines it lacks, once it can be written again.
func (q *LogQueue) Logger(format LogFormat, level slog.Leveler) *slog.Logger {
	q.logger.Store(NewLogger(q, format, level))
	return q.logger.Load()
}

// Write takes whole lines. It never waits or fails.
func (q *LogQueue) Write(lines []byte) (int, error) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if q.writing+len(q.waiting) >= logQueueBytes {
		q.drop(lines)
	} else {
		q.waiting = append(q.waiting, lines...)
		q.added.Notify()
	}
	return len(lines), nil
}

func (q *LogQueue) drop(lines []byte) { q.dropped.Add(uint64(bytes.Count(lines, []byte{'\n'}))) }

// Dropped counts the lines that found no room, or that the output refused.
func (q *LogQueue) Dropped() uint64 { return q.dropped.Load() }

// take returns all that waits. It also marks the lines that it returned before as written.
func (q *LogQueue) take() (lines []byte) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	lines, q.waiting, q.writing = q.waiting, nil, len(q.waiting)
	return lines
}

func (q *LogQueue) run() {
	defer close(q.done)
	var reported uint64
	for isOpen := true; isOpen; {
		select {
		case <-q.added:
		case <-q.closed:
			isOpen = false
		}
		for lines := q.take(); len(lines) > 0; {
			size, err := q.output.Write(lines)
			q.drop(lines[size:])
			lines = q.take()
			if dropped, logger := q.Dropped(), q.logger.Load(); err == nil && dropped > reported && len(lines) == 0 && logger != nil {
				logger.Error("log lines were dropped, since the output did not take them", "count", dropped-reported)
				reported, lines = dropped, q.take()
			}
		}
	}
}

// Close writes out what is waiting, unless the output has stalled.
func (q *LogQueue) Close() {
	close(q.closed)
	select {
	case <-q.done:
	case <-time.After(logFlushTimeout):
	}
}
