package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/secant-dra/secant/wire"
)

func TestTheManualExplainsEveryResultThatTheCodeNames(t *testing.T) {
	t.Parallel()
	read := func(path string) string {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	var code strings.Builder
	for _, folder := range []string{"wire", "backend", "agent", "peers", "policy", "routing"} {
		err := filepath.WalkDir(filepath.Join("..", folder), func(path string, _ os.DirEntry, err error) error {
			if strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") && path != filepath.FromSlash("../wire/result.go") {
				code.WriteString(read(path))
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	manual, checked := read("../docs/troubleshooting.md"), 0
	declaration := regexp.MustCompile(`(?m)^\t(\w+) +(Result )?= .*?(\d{4})\b`)
	for _, constant := range declaration.FindAllStringSubmatch(read("../wire/result.go"), -1) {
		name, number := constant[1], constant[3]
		if constant[2] == "" {
			number += "/10415"
		}
		var result wire.Result
		if err := result.UnmarshalText([]byte(number)); err != nil {
			t.Fatal(err)
		}
		if result.IsSuccess() || !strings.Contains(code.String(), name) {
			continue
		}
		checked++
		if !regexp.MustCompile(`(?m)^\| [^|]*` + result.String() + `[^|]*\| \S`).MatchString(manual) {
			t.Errorf("docs/troubleshooting.md has no row for %s", result)
		}
	}
	if checked < 20 {
		t.Errorf("only %d results were found in the code", checked)
	}
}
