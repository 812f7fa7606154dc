package testkit_test

import (
	"fmt"
	"io/fs"
	"maps"
	"net/url"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

const frontPage = "README.md"

var (
	codeSpan    = regexp.MustCompile("`[^`]*`")
	linkTarget  = regexp.MustCompile(`\]\(([^)\s]*)|^\[[^\]]+\]: +(\S+)`)
	heading     = regexp.MustCompile(`^#{1,6} +(.*)`)
	notInAnchor = regexp.MustCompile(`\]\([^)]*\)|[^\pL\pN _-]`)
)

func TestLinksResolveAndReachEveryPage(t *testing.T) {
	for _, problem := range problemsOf(t, os.DirFS("../..")) {
		t.Error(problem)
	}
}

func TestEachKindOfProblemIsFound(t *testing.T) {
	got := problemsOf(t, fstest.MapFS{
		frontPage: {Data: []byte("[a](docs/a.md#the-x_y-key-1) [b](docs/a.md#comment) [c](docs/A.md)\n" +
			"`[code](none)` [web](https://example.com/none) [folder](docs/) [self](#none)\n")},
		"docs/a.md":     {Data: []byte("# The `x_y` key\r\n```\r\n# comment\r\n```\r\n## The x_y key\r\n[up](../README.md)\r\n")},
		"docs/alone.md": {Data: []byte("[self](alone.md)\n")},
	})
	want := []string{
		"README.md:1: docs/a.md#comment: no such heading",
		"README.md:1: docs/A.md: no such file",
		"README.md:2: #none: no such heading",
		"docs/alone.md: no chain of links leads here from README.md",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

type page struct {
	anchors map[string]bool
	links   []link
}

type link struct {
	line   int
	target string
}

func problemsOf(t *testing.T, project fs.FS) []string {
	t.Helper()
	files, pages := readProject(t, project)
	names := slices.Sorted(maps.Keys(pages))
	var problems []string
	leadsTo := map[string][]string{}
	for _, name := range names {
		for _, link := range pages[name].links {
			problem := func(what string) {
				problems = append(problems, fmt.Sprintf("%s:%d: %s: %s", name, link.line, link.target, what))
			}
			target, err := url.Parse(link.target)
			if err != nil {
				problem(err.Error())
				continue
			}
			if target.IsAbs() {
				continue
			}
			file := name
			if target.Path != "" {
				file = path.Join(path.Dir(name), target.Path)
			}
			leadsTo[name] = append(leadsTo[name], file)
			if to, isPage := pages[file]; !files[file] {
				problem("no such file")
			} else if isPage && target.Fragment != "" && !to.anchors[target.Fragment] {
				problem("no such heading")
			}
		}
	}
	reached := map[string]bool{}
	var visit func(string)
	visit = func(name string) {
		if !reached[name] {
			reached[name] = true
			for _, next := range leadsTo[name] {
				visit(next)
			}
		}
	}
	visit(frontPage)
	for _, name := range names {
		if !reached[name] {
			problems = append(problems, name+": no chain of links leads here from "+frontPage)
		}
	}
	return problems
}

// readProject lists the names itself, since some file systems would open one that differs in case.
func readProject(t *testing.T, project fs.FS) (files map[string]bool, pages map[string]page) {
	t.Helper()
	files, pages = map[string]bool{}, map[string]page{}
	err := fs.WalkDir(project, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if name == ".git" && entry.IsDir() || name == "dist" || name == "vendor" {
			return fs.SkipDir
		}
		files[name] = true
		if path.Ext(name) != ".md" || strings.Contains(name, "/testdata/") {
			return nil
		}
		text, err := fs.ReadFile(project, name)
		pages[name] = parse(string(text))
		return err
	})
	if err != nil || len(pages[frontPage].links) == 0 {
		t.Fatalf("found no link in %s (%v)", frontPage, err)
	}
	return files, pages
}

// parse names the headings' anchors as GitHub does.
func parse(text string) page {
	parsed, fenced := page{anchors: map[string]bool{}}, false
	for i, line := range strings.Split(text, "\n") {
		line = strings.TrimRight(line, " \r")
		if strings.HasPrefix(strings.TrimSpace(line), "```") {
			fenced = !fenced
		}
		if fenced {
			continue
		}
		if found := heading.FindStringSubmatch(line); found != nil {
			plain := strings.ReplaceAll(strings.ToLower(notInAnchor.ReplaceAllString(found[1], "")), " ", "-")
			anchor := plain
			for repeat := 1; parsed.anchors[anchor]; repeat++ {
				anchor = fmt.Sprintf("%s-%d", plain, repeat)
			}
			parsed.anchors[anchor] = true
		}
		for _, found := range linkTarget.FindAllStringSubmatch(codeSpan.ReplaceAllString(line, ""), -1) {
			parsed.links = append(parsed.links, link{i + 1, found[1] + found[2]})
		}
	}
	return parsed
}
