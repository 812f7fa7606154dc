// Package testkit has what the tests of several packages need: outside programs, polling and logs.
package testkit

import (
	"bytes"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"time"
)

// Slow skips a test under -short, which leaves out tests that take more than about a second.
func Slow(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("too slow for -short")
	}
}

// Race reports whether the tests, and so a binary that they build, have the race detector.
func Race() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Require returns the path of an outside program, or ends the test as Missing does. Such a test is Slow.
func Require(t testing.TB, program, hint string) string {
	t.Helper()
	Slow(t)
	path, err := exec.LookPath(program)
	if err != nil {
		Missing(t, program, hint)
	}
	return path
}

// Missing skips a test because the machine lacks something that it needs. With CI=true it fails the test instead.
func Missing(t testing.TB, what, hint string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is missing: %s", what, hint)
	}
	t.Skipf("%s is missing: %s", what, hint)
}

// Poll reports whether done reported true before the timeout. The pause between calls doubles up to longestPause.
func Poll(timeout, longestPause time.Duration, done func() bool) bool {
	deadline := time.Now().Add(timeout)
	for pause := time.Millisecond; !done(); pause = min(2*pause, longestPause) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}

// Output collects text that a test reads while it is being written.
type Output struct {
	mutex  sync.Mutex
	buffer bytes.Buffer
}

func (o *Output) Write(data []byte) (int, error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.buffer.Write(data)
}

func (o *Output) String() string {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.buffer.String()
}
