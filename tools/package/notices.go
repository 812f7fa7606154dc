package main

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const noticesFile = "THIRD-PARTY-NOTICES"

var (
	licenceName = regexp.MustCompile(`(?i)^((un)?licen[cs]e|copying)`)
	noticeName  = regexp.MustCompile(`(?i)^(notice|patents|copyright)`)
)

// component is a module that is linked into the binary, or Go itself.
type component struct {
	name, root string
	// packages are the folders of its linked packages, any of which may have a licence of its own.
	packages []string
}

// linkedComponents leaves out the modules that only tests, or other platforms, need.
func linkedComponents(target []string) ([]component, error) {
	const format = "{{if .Standard}}\t{{.Root}}\t{{.Dir}}{{else if not .Module.Main}}" +
		"{{.Module.Path}} {{.Module.Version}}\t{{.Module.Dir}}\t{{.Dir}}{{end}}"
	listed, err := output(target, "go", "list", "-deps", "-pgo=off", "-f", format, mainPackage)
	if err != nil {
		return nil, err
	}
	goVersion, err := output(nil, "go", "env", "GOVERSION")
	if err != nil {
		return nil, err
	}
	byName := map[string]component{}
	for line := range strings.Lines(listed) {
		fields := strings.Split(strings.TrimRight(line, "\r\n"), "\t")
		if len(fields) != 3 {
			return nil, fmt.Errorf("go list printed %q", line)
		}
		name, root, folder := fields[0], fields[1], fields[2]
		if name == "" {
			name = "Go's runtime and standard library, " + strings.TrimSpace(goVersion)
		}
		byName[name] = component{name, root, append(byName[name].packages, folder)}
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b component) int { return strings.Compare(a.name, b.name) }), nil
}

func notices(linked []component) ([]byte, error) {
	var text bytes.Buffer
	text.WriteString("The secant binary holds the software below, unchanged. Each part keeps its own licence.\n" +
		"To get a module's source, run `go mod download -json PATH@VERSION`.\n")
	for _, each := range linked {
		names, err := each.legalFiles()
		if err != nil {
			return nil, err
		}
		rule := strings.Repeat("=", 80)
		fmt.Fprintf(&text, "\n%s\n%s\n%s\n", rule, each.name, rule)
		for _, name := range names {
			content, err := os.ReadFile(filepath.Join(each.root, name))
			if err != nil {
				return nil, err
			}
			fmt.Fprintf(&text, "\n--- %s ---\n\n%s\n", filepath.ToSlash(name), bytes.TrimRight(content, "\r\n"))
		}
	}
	return text.Bytes(), nil
}

// legalFiles looks in the folder of each linked package, and in those above it up to the component's root.
func (c component) legalFiles() ([]string, error) {
	folders := map[string]bool{".": true}
	for _, each := range c.packages {
		folder, err := filepath.Rel(c.root, each)
		if err != nil {
			return nil, err
		}
		for ; !folders[folder]; folder = filepath.Dir(folder) {
			folders[folder] = true
		}
	}
	var names []string
	hasLicence := false
	for _, folder := range slices.Sorted(maps.Keys(folders)) {
		entries, err := os.ReadDir(filepath.Join(c.root, folder))
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			name := entry.Name()
			isLicence := licenceName.MatchString(name)
			if !entry.IsDir() && filepath.Ext(name) != ".go" && (isLicence || noticeName.MatchString(name)) {
				names = append(names, filepath.Join(folder, name))
				hasLicence = hasLicence || isLicence && folder == "."
			}
		}
	}
	if !hasLicence {
		return nil, fmt.Errorf("%s has no licence file in %s, so it cannot be shipped", c.name, c.root)
	}
	return names, nil
}
