// Package secant runs the secant command line, so that a program of your own can add backend kinds to it.
package secant

import (
	"context"
	"os"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/cli"
)

// Main runs the command that the process's arguments name, and exits with its status. A
// configuration file may name exactly the given kinds of backend.
func Main(kinds ...backend.Kind) {
	os.Exit(cli.Execute(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr, kinds))
}
