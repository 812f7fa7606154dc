// Package demo starts an agent with a small network inside it, and shows each of its uses over TCP.
package demo

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/configs"
	"github.com/secant-dra/secant/peers/transport"
)

//go:embed network
var network embed.FS

const (
	usualAddress = "tcp://127.0.0.1:3868"
	anyAddress   = "tcp://127.0.0.1:0"
)

// Demo is the running agent.
type Demo struct {
	agent   *agent.Agent
	address transport.URL
	folder  string // holds the network's files
}

// Start runs the agent on Diameter's port of the loopback address, or else on a free one.
// It removes the SECANT_ variables from the process, since they are meant for the user's own agent.
func Start(ctx context.Context, kinds []backend.Kind, logger *slog.Logger) (*Demo, error) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "SECANT_") {
			if err := os.Unsetenv(name); err != nil {
				return nil, err
			}
		}
	}
	folder, err := os.MkdirTemp("", "secant-demo-")
	if err != nil {
		return nil, fmt.Errorf("the demo needs a temporary folder for its tables: %w", err)
	}
	d := &Demo{folder: folder}
	if err = os.CopyFS(folder, network); err == nil {
		err = d.listen(ctx, usualAddress, kinds, logger)
		// Systems differ in the error that they give for a port that is taken or reserved.
		if errors.As(err, new(syscall.Errno)) {
			err = d.listen(ctx, anyAddress, kinds, logger)
		}
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(folder))
	}
	return d, nil
}

func (d *Demo) listen(ctx context.Context, address string, kinds []backend.Kind, logger *slog.Logger) error {
	const name = "network/secant.yaml"
	settings, err := fs.ReadFile(network, name)
	if err != nil {
		return err
	}
	path := filepath.Join(d.folder, name)
	if err := os.WriteFile(path, fmt.Appendf(settings, "\nlisten: %s\n", address), 0o600); err != nil {
		return err
	}
	config, problems := configs.Load(path, kinds)
	if config == nil {
		err := errors.New("this program cannot run the demo, which needs the clf, nacf and hss kinds of backend")
		for _, problem := range problems {
			if !problem.Warning {
				err = fmt.Errorf("%w\n  %s", err, problem)
			}
		}
		return err
	}
	if d.agent, err = agent.Start(ctx, config.Plan, logger); err != nil {
		return err
	}
	d.address = d.agent.Addresses()[0]
	return nil
}

// Stop stops the agent and removes its files.
func (d *Demo) Stop(ctx context.Context) error {
	return errors.Join(d.agent.Stop(ctx), os.RemoveAll(d.folder))
}
