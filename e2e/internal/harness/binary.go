// Package harness builds the secant binary and runs it, and other programs, for black-box tests.
package harness

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

// binaryVariable names a prebuilt binary. It avoids the SECANT_ prefix, which the binary reads as configuration.
const binaryVariable = "E2E_BINARY"

// leastParallel is above the core count of small machines, since these tests mostly wait.
const leastParallel = 8

// Main builds the binary unless E2E_BINARY names one, and runs the tests. Call it from TestMain.
func Main(m *testing.M) {
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndRun(m *testing.M) error {
	if err := flag.Set("test.parallel", strconv.Itoa(max(leastParallel, runtime.GOMAXPROCS(0)))); err != nil {
		return err
	}
	if err := dropUserSettings(); err != nil {
		return err
	}
	if Binary() == "" {
		folder, err := os.MkdirTemp("", "secant-e2e-")
		if err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(folder) }()
		if err := build(folder); err != nil {
			return err
		}
	}
	defer etcdtest.StopShared()
	m.Run()
	return nil
}

// dropUserSettings keeps the user's configuration and collector from every program that a test starts.
func dropUserSettings() error {
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "SECANT_") || strings.HasPrefix(name, "OTEL_") {
			if err := os.Unsetenv(name); err != nil {
				return err
			}
		}
	}
	return nil
}

func build(folder string) error {
	binary := filepath.Join(folder, "secant")
	if runtime.GOOS == "windows" {
		binary += ".exe"
	}
	// With the profile, every package would be compiled a second time.
	race := "-race=" + strconv.FormatBool(testkit.Race())
	arguments := []string{"build", "-buildvcs=false", "-pgo=off", "-ldflags=-w", race, "-o", binary}
	output, err := exec.Command("go", append(arguments, "github.com/secant-dra/secant/cmd/secant")...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("building secant: %w\n%s", err, output)
	}
	return os.Setenv(binaryVariable, binary)
}

// Binary returns the path of the secant binary.
func Binary() string { return os.Getenv(binaryVariable) }

// SkipUnderRace skips a test in which the race detector has nothing new to find: one that starts no agent, or only varies
// the input of code that other tests run. With the detector, each start of the binary takes five times as long.
func SkipUnderRace(t testing.TB) {
	t.Helper()
	if testkit.Race() {
		t.Skip("runs only without the race detector")
	}
}
