package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestACallThatOneSystemLacksIsFound(t *testing.T) {
	folder := t.TempDir()
	for name, text := range map[string]string{
		"go.mod": "module example.test\n\ngo 1.26\n",
		"a.go":   "package a\n\nimport \"syscall\"\n\nfunc Stop(id int) error { return syscall.Kill(id, syscall.SIGTERM) }\n",
	} {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if err := checkModule(t.Context(), folder, "darwin"); err != nil {
		t.Errorf("darwin: %v", err)
	}
	err := checkModule(t.Context(), folder, "windows")
	if err == nil || !strings.Contains(err.Error(), "a.go:5:42: undefined: syscall.Kill") {
		t.Errorf("windows: got %v, want the call's place", err)
	}
}
