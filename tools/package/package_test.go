package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/secant-dra/secant/internal/testkit"
)

func TestDpkgOrdersVersionsAsGoDoes(t *testing.T) {
	testkit.Require(t, "dpkg", "run on Debian")
	rising := []string{
		"0.0.0-20261224092334-33612a42b732", "0.0.0-20261224092334-33612a42b732+dirty", "0.0.0-20261225000000-0000aaaabbbb",
		"1.0.0-rc.1", "1.0.0-rc.1.0.20270101000000-ffffaaaabbbb", "1.0.0-rc.2", "1.0.0", "1.0.1-0.20270201000000-0000aaaabbbb", "1.0.1",
	}
	for i := range len(rising) - 1 {
		older, newer := debianVersion(rising[i]), debianVersion(rising[i+1])
		printed, err := exec.Command("dpkg", "--compare-versions", older, "lt", newer).CombinedOutput()
		if err != nil || len(printed) > 0 {
			t.Errorf("%s does not come before %s: %v %s", older, newer, err, printed)
		}
	}
}

func TestManShowsEveryCommandAndFlagWithoutAWarning(t *testing.T) {
	testkit.Require(t, "man", "apt-get install man-db")
	root := commands()
	const awkward = `.dot 'quoted' "twice" C:\new ~/a^b --flag`
	root.AddCommand(&cobra.Command{Use: "odd", Short: awkward, Run: func(*cobra.Command, []string) {}})
	var warnings bytes.Buffer
	man := exec.Command("man", "--warnings", "-l", "-")
	man.Env = append(man.Environ(), "LC_ALL=C.UTF-8", "MANWIDTH=80")
	man.Stdin, man.Stderr = bytes.NewReader(manPage(root, "1.2.3", time.Now())), &warnings
	printed, err := man.Output()
	if err != nil || warnings.Len() > 0 {
		t.Fatalf("man: %v\n%s", err, &warnings)
	}
	flowed := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	shown := flowed(string(printed))
	want := func(text string) {
		if !strings.Contains(shown, flowed(text)) {
			t.Errorf("the page lacks %q", text)
		}
	}
	want("secant peer drain")
	for _, command := range root.Commands() {
		want(command.CommandPath())
		want(command.Short)
		want(command.Example)
		command.Flags().VisitAll(func(flag *pflag.Flag) {
			if !flag.Hidden {
				want("--" + flag.Name)
			}
		})
	}
}

func TestNoticesHoldTheTextsOfLinkedPackagesAlone(t *testing.T) {
	root := t.TempDir()
	shipped := map[string]bool{
		"LICENSE.txt": true, "NOTICE": true, "forked/COPYING": true, "forked/deep/PATENTS": true,
		"unlinked/LICENSE": false, "license.go": false, "README.md": false,
	}
	for name := range shipped {
		path := filepath.Join(root, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte("the text of "+name), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	linked := []component{{"example.com/m v1.0.0", root, []string{filepath.Join(root, "forked", "deep")}}}
	text, err := notices(linked)
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range shipped {
		if got := bytes.Contains(text, []byte("the text of "+name)); got != want {
			t.Errorf("%s is shipped: %t", name, got)
		}
	}

	if err := os.Remove(filepath.Join(root, "LICENSE.txt")); err != nil {
		t.Fatal(err)
	}
	if _, err := notices(linked); err == nil || !strings.Contains(err.Error(), "example.com/m v1.0.0 has no licence") {
		t.Errorf("a module without a licence gave %v", err)
	}
}

func TestTheShippedManualLinksOnlyToWhatIsShipped(t *testing.T) {
	t.Chdir("../..")
	// These pages are read beside the source.
	forDevelopers := []string{"docs/architecture.md", "docs/contributing.md"}
	pages, _ := filepath.Glob("docs/*.md")
	guides, _ := filepath.Glob("docs/guides/*.md")
	if len(pages) == 0 || len(guides) == 0 {
		t.Fatal("found no manual")
	}
	link := regexp.MustCompile(`\]\(([^):#]+)[)#]`)
	for _, page := range slices.Concat(pages, guides, []string{"README.md"}) {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, found := range link.FindAllSubmatch(text, -1) {
			target := filepath.ToSlash(filepath.Join(filepath.Dir(page), string(found[1])))
			shipped := slices.ContainsFunc(documentPaths, func(top string) bool { return strings.HasPrefix(target+"/", top+"/") })
			if !shipped && !slices.Contains(forDevelopers, filepath.ToSlash(page)) {
				t.Errorf("%s links to %s: add that to documentPaths", page, target)
			}
		}
	}
}
