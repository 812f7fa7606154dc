package e2e

import (
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestEveryTestThatAConformancePageCitesExists(t *testing.T) {
	t.Parallel()
	project := os.DirFS("..")
	declared := declaredTests(t, project)
	pages, err := fs.Glob(project, "docs/conformance/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatalf("no pages: %v", err)
	}
	citation := regexp.MustCompile("`((?:Test|Fuzz)[A-Z0-9]\\w*)")
	for _, page := range pages {
		text, err := fs.ReadFile(project, page)
		if err != nil {
			t.Fatal(err)
		}
		if !citation.Match(text) {
			t.Errorf("%s cites no test", page)
		}
		for i, line := range strings.Split(string(text), "\n") {
			for _, cited := range citation.FindAllStringSubmatch(line, -1) {
				if !declared[cited[1]] {
					t.Errorf("%s:%d: there is no test %s", page, i+1, cited[1])
				}
			}
		}
	}
}

// declaredTests reads the sources, since `go test -list` would compile every package, and miss other systems' tests.
func declaredTests(t *testing.T, project fs.FS) map[string]bool {
	t.Helper()
	declared, declaration := map[string]bool{}, regexp.MustCompile(`(?m)^func ((?:Test|Fuzz)\w+)\(`)
	err := fs.WalkDir(project, ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != "." && strings.HasPrefix(entry.Name(), "."):
			return fs.SkipDir
		case !strings.HasSuffix(path, "_test.go"):
			return nil
		}
		source, err := fs.ReadFile(project, path)
		for _, found := range declaration.FindAllSubmatch(source, -1) {
			declared[string(found[1])] = true
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return declared
}
