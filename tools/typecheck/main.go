// Typecheck checks that the module in the working folder is valid Go for each system named, such as darwin.
// It takes seconds where a build takes a minute, since of other modules it reads only the declarations.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

func main() {
	if len(os.Args) < 2 {
		fmt.Fprintln(os.Stderr, "usage: typecheck GOOS...")
		os.Exit(2)
	}
	for _, system := range os.Args[1:] {
		if err := checkModule(context.Background(), ".", system); err != nil {
			fmt.Fprintf(os.Stderr, "for %s:\n%v\n", system, err)
			os.Exit(1)
		}
	}
}

// listed is a package as `go list` describes it.
type listed struct {
	ImportPath, Dir string
	GoFiles         []string
	ImportMap       map[string]string
	DepOnly         bool
}

// checked holds packages by import path.
type checked map[string]*types.Package

func checkModule(ctx context.Context, folder, system string) error {
	list := exec.CommandContext(ctx, "go", "list", "-deps", "-pgo=off", "-json=ImportPath,Dir,GoFiles,ImportMap,DepOnly", "./...")
	list.Dir, list.Env, list.Stderr = folder, append(os.Environ(), "GOOS="+system, "CGO_ENABLED=0"), os.Stderr
	output, err := list.Output()
	if err != nil {
		return fmt.Errorf("go list: %w", err)
	}
	// Each package is listed after those that it imports.
	done, files := checked{"unsafe": types.Unsafe}, token.NewFileSet()
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); {
		var next listed
		if err := decoder.Decode(&next); err != nil {
			return err
		}
		if done[next.ImportPath] == nil {
			if done[next.ImportPath], err = next.check(files, done); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l listed) check(files *token.FileSet, done checked) (*types.Package, error) {
	var sources []*ast.File
	for _, name := range l.GoFiles {
		source, err := parser.ParseFile(files, filepath.Join(l.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		sources = append(sources, source)
	}
	var problems []error
	config := types.Config{
		Importer:         importer{l.ImportMap, done},
		IgnoreFuncBodies: l.DepOnly,
		Sizes:            types.SizesFor("gc", runtime.GOARCH),
		Error:            func(problem error) { problems = append(problems, problem) },
	}
	result, _ := config.Check(l.ImportPath, files, sources, nil) // its error is the first of the problems
	return result, errors.Join(problems...)
}

type importer struct {
	vendored map[string]string
	done     checked
}

func (i importer) Import(path string) (*types.Package, error) {
	if vendored, found := i.vendored[path]; found {
		path = vendored
	}
	if i.done[path] == nil {
		return nil, fmt.Errorf("go list did not list %s", path)
	}
	return i.done[path], nil
}
