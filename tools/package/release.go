package main

import (
	"bytes"
	"debug/buildinfo"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/internal/cli"
)

const (
	mainPackage = "./cmd/secant"
	schema      = "configs/secant.schema.json"
)

// documentPaths are the manual, and what its pages for operators link to.
var documentPaths = []string{
	"README.md", "LICENSE", "NOTICE", "docs", "configs", schema, "deploy", "examples",
	"internal/service/admin/openapi.yaml", "wire/codec/dictionaries",
}

// files maps a path, with forward slashes, to its content.
type files map[string][]byte

// release is all that is shipped for one architecture.
type release struct {
	arch, version string
	// date is the commit's, so that a commit always gives the same bytes.
	date            time.Time
	binary, manPage []byte
	bash, zsh, fish bytes.Buffer
	// documents keep their places in the checkout, so that the links between them hold.
	documents files
	// packaging holds the files of that folder, by their paths in the checkout.
	packaging files
}

func build(arch string) (*release, error) {
	r := &release{arch: arch}
	target := []string{"CGO_ENABLED=0", "GOOS=linux", "GOARCH=" + arch}
	err := r.compile(target)
	if err != nil {
		return nil, err
	}
	r.packaging, err = readTracked("packaging")
	if err != nil {
		return nil, err
	}
	r.documents, err = readTracked(documentPaths...)
	if err != nil {
		return nil, err
	}
	linked, err := linkedComponents(target)
	if err != nil {
		return nil, err
	}
	if r.documents[noticesFile], err = notices(linked); err != nil {
		return nil, err
	}
	root := commands()
	r.manPage = manPage(root, r.version, r.date)
	return r, errors.Join(root.GenBashCompletionV2(&r.bash, true), root.GenZshCompletion(&r.zsh),
		root.GenFishCompletion(&r.fish, true))
}

func commands() *cobra.Command {
	root := cli.NewRootCommand(nil)
	root.InitDefaultCompletionCmd()
	return root
}

func (r *release) compile(target []string) error {
	folder, err := os.MkdirTemp("", "secant-package-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	binary := filepath.Join(folder, "secant")
	_, err = output(target, "go", "build", "-trimpath", "-buildvcs=true", "-ldflags=-s -w", "-o", binary, mainPackage)
	if err != nil {
		return err
	}
	info, err := buildinfo.ReadFile(binary)
	if err != nil {
		return err
	}
	for _, setting := range info.Settings {
		if setting.Key == "vcs.time" {
			r.date, err = time.Parse(time.RFC3339, setting.Value)
		}
	}
	version, isVersion := strings.CutPrefix(info.Main.Version, "v")
	if !isVersion || r.date.IsZero() {
		return errors.Join(errors.New("the build has no version: packages are built from a git clone"), err)
	}
	r.version = version
	r.binary, err = os.ReadFile(binary)
	return err
}

// readTracked asks git, so that a key or a store that someone left beside an example is not shipped.
func readTracked(paths ...string) (files, error) {
	listed, err := output(nil, "git", append([]string{"ls-files", "-z", "--error-unmatch", "--"}, paths...)...)
	if err != nil {
		return nil, err
	}
	read := files{}
	for name := range strings.SplitSeq(strings.TrimSuffix(listed, "\x00"), "\x00") {
		if read[name], err = os.ReadFile(name); err != nil {
			return nil, fmt.Errorf("a tracked file is missing: %w", err)
		}
	}
	return read, nil
}

func (f files) add(folder string, more files) {
	for name, content := range more {
		f[path.Join(folder, name)] = content
	}
}

// modeOf makes programs and scripts executable, whatever the checkout's modes and the umask are.
func modeOf(content []byte) os.FileMode {
	if bytes.HasPrefix(content, []byte("\x7fELF")) || bytes.HasPrefix(content, []byte("#!")) {
		return 0o755
	}
	return 0o644
}
