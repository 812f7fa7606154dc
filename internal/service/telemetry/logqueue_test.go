package telemetry

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAStalledLogDropsLinesAndLaterSaysHowMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		queue := NewLogQueue(writer)
		logger := queue.Logger("text", slog.LevelInfo)
		const lines = 100
		for range lines {
			logger.Info("long", "text", strings.Repeat("x", 2*logQueueBytes/lines))
		}
		var log bytes.Buffer
		go func() { _, _ = io.Copy(&log, reader) }()
		queue.Close()
		_ = writer.Close()
		synctest.Wait()
		written := strings.Count(log.String(), "msg=long")
		if written != lines/2 || queue.Dropped() != lines/2 || !strings.HasSuffix(log.String(), fmt.Sprintf("count=%d\n", lines/2)) {
			t.Errorf("wrote %d lines and dropped %d; the log ends %q", written, queue.Dropped(), log.Bytes()[log.Len()-100:])
		}
	})
}

func TestClosingTheLogWritesEveryLineButDoesNotWaitForAStalledOutput(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		queue := NewLogQueue(&log)
		for range 10_000 {
			fmt.Fprintln(queue, "line")
		}
		queue.Close()
		if log.String() != strings.Repeat("line\n", 10_000) {
			t.Errorf("wrote %d bytes", log.Len())
		}

		reader, writer := io.Pipe()
		queue = NewLogQueue(writer)
		fmt.Fprintln(queue, "line")
		start := time.Now()
		queue.Close()
		waited := time.Since(start)
		_ = reader.Close()
		synctest.Wait()
		if waited != logFlushTimeout || queue.Dropped() != 1 {
			t.Errorf("waited %s, and dropped %d", waited, queue.Dropped())
		}
	})
}
