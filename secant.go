// Package secant lets a program of your own run Secant, with backend kinds that it adds. [Main] is the
// whole command line; [Start] runs an agent beside the program's other work.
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
