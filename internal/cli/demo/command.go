package demo

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"unicode"
)

const goRun = "go run ./cmd/secant"

// ownCommand returns the words that start this program from another terminal.
func ownCommand() string {
	const name = "secant"
	self, err := os.Executable()
	if err != nil {
		return name
	}
	if onPath, err := exec.LookPath(name); err == nil && isSameFile(onPath, self) {
		return name
	}
	if _, err := os.Stat(filepath.Join("cmd", name, "main.go")); err == nil && isBuiltByGoRun(self) {
		return goRun
	}
	return quoted(self)
}

// isBuiltByGoRun knows the two places where `go run` keeps a program: its work folder and its cache.
func isBuiltByGoRun(path string) bool {
	folder := filepath.Dir(path)
	return filepath.Base(folder) == "exe" && strings.Contains(folder, "go-build") ||
		strings.HasSuffix(folder, "-d") && strings.HasPrefix(filepath.Base(folder), filepath.Base(filepath.Dir(folder)))
}

func isSameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

// quoted returns a path as one word of the system's shell.
func quoted(path string) string {
	needsQuotes := strings.ContainsFunc(filepath.ToSlash(path), func(c rune) bool {
		return !unicode.IsLetter(c) && !unicode.IsDigit(c) && !strings.ContainsRune("/:._-", c)
	})
	switch {
	case !needsQuotes:
		return path
	case runtime.GOOS == "windows":
		return `"` + path + `"`
	default:
		return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	}
}
