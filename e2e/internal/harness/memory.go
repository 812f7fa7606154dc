package harness

import (
	"fmt"
	"os"
	"runtime"
	"strings"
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
