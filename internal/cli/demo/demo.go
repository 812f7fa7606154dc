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

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/service"
	"github.com/secant-dra/secant/internal/service/api"
)

//go:embed network
var network embed.FS

// UsualAddress is Diameter's port on loopback.
const UsualAddress = "127.0.0.1:3868"

const anyAddress = "127.0.0.1:0"

// Options say how to run the demo.
type Options struct {
	Kinds  []backend.Kind
	Logger *slog.Logger
	// Listen and Admin are HOST:PORT. If a port is taken, a free one is used. Without Admin there is no console.
	Listen, Admin string
}

// Demo is the running agent.
type Demo struct {
	service *service.Service
	address transport.URL
	folder  string // holds the network's files and stores
}

// Start runs the agent. It removes the SECANT_ and OTEL_ variables from the process, since they are
// meant for the user's own agent.
func Start(ctx context.Context, options Options) (*Demo, error) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "SECANT_") || strings.HasPrefix(name, "OTEL_") {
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
	err = os.CopyFS(folder, network)
	if err == nil {
		err = d.start(ctx, options)
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(folder))
	}
	return d, nil
}

func (d *Demo) start(ctx context.Context, options Options) (err error) {
	admins := []string{options.Admin}
	if options.Admin != "" {
		admins = append(admins, anyAddress)
	}
	for _, listen := range []string{options.Listen, anyAddress} {
		for _, admin := range admins {
			options.Listen, options.Admin = listen, admin
			// Systems differ in the error that they give for a port that is taken or reserved.
			err = d.listen(ctx, options)
			if !errors.As(err, new(syscall.Errno)) {
				return err
			}
		}
	}
	return err
}

func (d *Demo) listen(ctx context.Context, options Options) error {
	const name = "network/secant.yaml"
	settings, err := fs.ReadFile(network, name)
	if err != nil {
		return err
	}
	settings = fmt.Appendf(settings, "\nlisten: tcp://%s\n", options.Listen)
	if options.Admin != "" {
		settings = fmt.Appendf(settings, "admin: {listen: %q}\n", options.Admin)
	}
	path := filepath.Join(d.folder, name)
	if err := os.WriteFile(path, settings, 0o600); err != nil {
		return err
	}
	d.service, err = service.Start(ctx, service.Options{File: path, Kinds: options.Kinds, Logger: options.Logger})
	if invalid, ok := errors.AsType[*api.Error](err); ok {
		err := errors.New("this program cannot run the demo, which needs the clf, nacf and hss kinds of backend")
		for _, problem := range invalid.Problems {
			if !problem.Warning {
				err = fmt.Errorf("%w\n  %s", err, problem)
			}
		}
		return err
	}
	if err != nil {
		return err
	}
	d.address = d.service.Agent().Addresses()[0]
	return nil
}

// Console returns the address of the console and the admin API, or "".
func (d *Demo) Console() string { return d.service.AdminURL() }

// Stop stops the agent and removes its files.
func (d *Demo) Stop(ctx context.Context) error {
	return errors.Join(d.service.Stop(ctx), os.RemoveAll(d.folder))
}
