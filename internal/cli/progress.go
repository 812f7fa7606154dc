package cli

import (
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/secant-dra/secant/internal/input/csvfile"
)

// progressDelay keeps quick work from flickering.
const progressDelay = 300 * time.Millisecond

// progress draws a bar on a terminal once the work has taken a while, and leaves nothing behind.
type progress struct {
	terminal    io.Writer // nil if there is none
	label       string
	done, total int64 // total is zero if it is not known
	started     time.Time
	bar         *progressbar.ProgressBar
}

func isTerminal(out io.Writer) bool {
	file, ok := out.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func newProgress(out io.Writer, label string, total int64) *progress {
	p := &progress{label: label, total: total, started: time.Now()}
	if isTerminal(out) {
		p.terminal = out
	}
	return p
}

// showFileProgress gives a bar to every CSV file that any command reads.
func showFileProgress(out io.Writer) (stop func()) {
	if !isTerminal(out) {
		return func() {}
	}
	return csvfile.SetMeter(func(path string, size int64) io.WriteCloser { return newProgress(out, "reading "+path, size) })
}

func (p *progress) add(amount int) {
	p.done += int64(amount)
	if p.terminal == nil || time.Since(p.started) < progressDelay {
		return
	}
	shown, total := p.done, int64(-1)
	if p.total > 0 {
		shown, total = min(p.done, p.total), p.total // a set may grow while it is read
	}
	if p.bar == nil {
		p.bar = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(p.terminal), progressbar.OptionSetDescription(p.label), progressbar.OptionSetWidth(20),
			progressbar.OptionShowCount(), progressbar.OptionSetPredictTime(false),
			progressbar.OptionSetElapsedTime(false), progressbar.OptionSetSpinnerChangeInterval(0),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
	}
	_ = p.bar.Set64(shown) // a terminal that has gone must not stop the work
}

// Write counts bytes.
func (p *progress) Write(data []byte) (int, error) {
	p.add(len(data))
	return len(data), nil
}

// Close wipes the bar.
func (p *progress) Close() error {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
	return nil
}
