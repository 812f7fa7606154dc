package observe

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFloodIsCutShortAndCountedAndHidesNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		logger := LimitedLogger(slog.New(slog.NewTextHandler(&log, nil)))
		for i := range LogLines + 980 {
			logger.With("n", i).Warn("flood")
		}
		logger.Warn("other")
		time.Sleep(LogWindow)
		logger.Warn("flood")
		if text := log.String(); strings.Count(text, "msg=flood") != LogLines+1 || !strings.Contains(text, "msg=other") ||
			!strings.HasSuffix(text, "msg=flood earlier_not_logged=980\n") {
			t.Errorf("the log is:\n%s", text)
		}
	})
}
