// Command package builds Secant's .deb packages and archives for Linux, with their checksums.
// Run it at the top of the checkout:
//
//	go run ./tools/package
//	go run ./tools/package -arch arm64 -deb=false
package main

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

const checksumsFile = "SHA256SUMS"

var architectures = []string{"amd64", "arm64"}

func main() {
	arch := flag.String("arch", "", "build for one `ARCHITECTURE` only: "+strings.Join(architectures, " or "))
	out := flag.String("out", "dist", "the `FOLDER` to write to")
	deb := flag.Bool("deb", true, "build the .deb as well as the archive")
	flag.Parse()
	if flag.NArg() > 0 || *arch != "" && !slices.Contains(architectures, *arch) {
		fmt.Fprintf(os.Stderr, "package: unexpected %q\n", strings.Join(os.Args[1:], " "))
		flag.Usage()
		os.Exit(2)
	}
	wanted := architectures
	if *arch != "" {
		wanted = []string{*arch}
	}
	if err := run(wanted, *out, *deb); err != nil {
		fmt.Fprintln(os.Stderr, "package:", err)
		os.Exit(1)
	}
}

func run(wanted []string, out string, withDeb bool) error {
	if _, err := os.Stat(nfpmConfig); err != nil {
		return fmt.Errorf("run this at the top of the checkout: %w", err)
	}
	// All is built before anything is written, since a new file in the checkout would mark the next build as modified.
	var releases []*release
	for _, arch := range wanted {
		fmt.Fprintln(os.Stderr, "building for linux/"+arch)
		built, err := build(arch)
		if err != nil {
			return err
		}
		releases = append(releases, built)
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var checksums bytes.Buffer
	write := func(name string, pack func() ([]byte, error)) error {
		content, err := pack()
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		fmt.Fprintf(&checksums, "%x  %s\n", sha256.Sum256(content), name)
		fmt.Println(filepath.Join(out, name))
		return os.WriteFile(filepath.Join(out, name), content, 0o644)
	}
	for _, each := range releases {
		err := write(each.archiveName()+".tar.gz", each.archive)
		if withDeb {
			err = errors.Join(err, write(each.debName(), each.deb))
		}
		if err != nil {
			return err
		}
	}
	return os.WriteFile(filepath.Join(out, checksumsFile), checksums.Bytes(), 0o644)
}

// output runs a program with some more variables, and returns what it printed.
func output(variables []string, name string, arguments ...string) (string, error) {
	command := exec.Command(name, arguments...)
	command.Env = append(os.Environ(), variables...)
	command.Stderr = os.Stderr
	printed, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w", command, err)
	}
	return string(printed), nil
}
