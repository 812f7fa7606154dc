package store

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/store/driver"
	"github.com/secant-dra/secant/internal/testkit"
)

// onSmallDisk runs the test again in namespaces of its own. There it returns a file system of 1 MB.
func onSmallDisk(t *testing.T) (folder string, inside bool) {
	const variable = "STORE_TEST_DISK"
	folder, inside = os.LookupEnv(variable)
	if inside {
		if err := syscall.Mount("tmpfs", folder, "tmpfs", 0, "size=1m"); err != nil {
			t.Skip(err)
		}
		return folder, true
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"="+t.TempDir())
	child.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	if os.Getuid() != 0 {
		child.SysProcAttr.Cloneflags = syscall.CLONE_NEWUSER
		child.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		child.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	}
	output, err := child.CombinedOutput()
	if child.ProcessState == nil || strings.Contains(string(output), "--- SKIP") {
		testkit.Missing(t, "a mount namespace", fmt.Sprintf("run as root, or allow user namespaces: %v\n%s", err, output))
	}
	if err != nil || !strings.Contains(string(output), "--- PASS") {
		t.Fatalf("%v\n%s", err, output)
	}
	return "", false
}

func TestAFullDiskFailsWritesUntilThereIsRoom(t *testing.T) {
	folder, inside := onSmallDisk(t)
	if !inside {
		return
	}
	ballast, plan := filepath.Join(folder, "ballast"), filePlan(folder)
	must(t, os.WriteFile(ballast, make([]byte, 700<<10), privateFile))
	s, model, text := open(t, plan), map[uint16]string{}, strings.Repeat("x", 3000)
	write := func(id uint16) error {
		err := put(t.Context(), s, row{id, text})
		if err == nil {
			model[id] = text
		}
		return err
	}
	var err error
	for id := range uint16(200) {
		if id == 150 { // a restart needs no room
			must(t, s.Close())
			s = open(t, plan)
		}
		if err = write(id); err != nil && !errors.Is(err, syscall.ENOSPC) {
			t.Fatal(err)
		}
	}
	if err == nil || len(model) == 0 {
		t.Fatalf("%d writes were kept, and the last gave %v", len(model), err)
	}
	if health := s.Health(); health.State != ReadOnly || health.Fault != driver.DiskFull || health.Cause != err.Error() {
		t.Errorf("on a full disk, the health is %+v", health)
	}
	mustHold(t, s, model)
	must(t, os.Remove(ballast))
	for deadline := time.Now().Add(30 * time.Second); s.Health().State != OK; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("with room again and no write, the health is %+v", s.Health())
		}
	}
	for id := range uint16(20) {
		must(t, write(190+id))
	}
	if health := s.Health(); health.State != OK || health.Cause != "" || health.RefusedWrites == 0 {
		t.Errorf("with room again, the health is %+v", health)
	}
	must(t, s.Close())
	mustHold(t, open(t, plan), model)
}
