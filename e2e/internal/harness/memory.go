package harness

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"
)

// PeakResident returns the most bytes that the process has had in memory. It skips the test where there is no /proc.
func (p *Process) PeakResident() int {
	p.t.Helper()
	if runtime.GOOS != "linux" {
		p.t.Skip("needs Linux's /proc")
	}
	var kibibytes int
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid()))
	if err == nil {
		_, rest, _ := strings.Cut(string(status), "VmHWM:")
		_, err = fmt.Sscan(rest, &kibibytes)
	}
	if err != nil {
		p.t.Fatal(err)
	}
	return kibibytes << 10
}

// ProcessorTime returns how long the process's threads have run. It skips the test where there is no /proc.
func (p *Process) ProcessorTime() (total time.Duration) {
	p.t.Helper()
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.Pid())) // the pattern is well formed
	if len(threads) == 0 {
		p.t.Skip("needs Linux's /proc")
	}
	for _, thread := range threads {
		var spent time.Duration
		if _, err := fmt.Sscan(string(ReadFile(p.t, thread)), &spent); err != nil {
			p.t.Fatal(err)
		}
		total += spent
	}
	return total
}
