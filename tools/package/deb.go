package main

import (
	"compress/gzip"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const (
	nfpm       = "github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0"
	nfpmConfig = "packaging/nfpm.yaml"
)

// debianVersion makes a prerelease sort before its release. It leaves no hyphen, which would start a Debian revision.
func debianVersion(version string) string {
	return strings.ReplaceAll(strings.Replace(version, "-", "~", 1), "-", ".")
}

func (r *release) debName() string {
	return "secant_" + debianVersion(r.version) + "_" + r.arch + ".deb"
}

func (r *release) deb() ([]byte, error) {
	folder, err := os.MkdirTemp("", "secant-package-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(folder)
	staged := files{}
	staged.add("packaging/root", r.installed())
	staged.add("", r.packaging)
	if err := r.stage(folder, staged); err != nil {
		return nil, err
	}
	target := filepath.Join(folder, r.debName())
	command := exec.Command("go", "run", nfpm, "package", "--target", target)
	command.Dir = filepath.Join(folder, "packaging")
	command.Env = append(command.Environ(), "PACKAGE_ARCH="+r.arch, "PACKAGE_VERSION="+debianVersion(r.version),
		"SOURCE_DATE_EPOCH="+strconv.FormatInt(r.date.Unix(), 10))
	if printed, err := command.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("nfpm: %w\n%s", err, printed)
	}
	return os.ReadFile(target)
}

// installed returns the files as they lie on the user's machine.
func (r *release) installed() files {
	const copyright = "\nOn Debian, the licence is in /usr/share/common-licenses/Apache-2.0.\n"
	all := files{
		"etc/secant/secant.yaml":                          r.packaging["packaging/secant.yaml"],
		"usr/bin/secant":                                  r.binary,
		"usr/lib/systemd/system/secant.service":           r.packaging["packaging/secant.service"],
		"usr/share/bash-completion/completions/secant":    r.bash.Bytes(),
		"usr/share/doc/secant/copyright":                  slices.Concat(r.documents["NOTICE"], []byte(copyright)),
		"usr/share/fish/vendor_completions.d/secant.fish": r.fish.Bytes(),
		"usr/share/man/man1/secant.1.gz":                  compress(r.manPage, gzip.BestCompression),
		"usr/share/secant/secant.schema.json":             r.documents[schema],
		"usr/share/zsh/vendor-completions/_secant":        r.zsh.Bytes(),
	}
	all.add("usr/share/doc/secant", r.documents)
	return all
}

// stage sets every mode and time, since nfpm copies them into the package.
func (r *release) stage(folder string, staged files) error {
	for name, content := range staged {
		path := filepath.Join(folder, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(path, content, 0o600); err != nil {
			return err
		}
	}
	return fs.WalkDir(os.DirFS(folder), "packaging", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		path, mode := filepath.Join(folder, name), modeOf(staged[name])
		if entry.IsDir() {
			mode = 0o755
		}
		if err := os.Chmod(path, mode); err != nil {
			return err
		}
		return os.Chtimes(path, r.date, r.date)
	})
}
