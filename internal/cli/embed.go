package cli

import (
	"context"
	"log/slog"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/configs"
	"github.com/secant-dra/secant/internal/service"
	"github.com/secant-dra/secant/internal/service/api"
)

// Embed is the start of `secant run`, in a process that belongs to another program.
func Embed(ctx context.Context, file string, kinds []backend.Kind, logger *slog.Logger) (*service.Service, error) {
	load := func() (*service.Config, []configs.Problem) {
		config, problems := configs.Load(file, kinds)
		return (*service.Config)(config), problems
	}
	config, problems := load()
	if config == nil {
		return nil, &api.Error{Message: "the configuration has errors", Problems: problems}
	}
	return start(ctx, service.Options{File: file, Load: load, Logger: logger, Embedded: true}, config, problems)
}

// start logs the configuration's warnings, and returns once it has logged that the agent is ready.
func start(ctx context.Context, options service.Options, config *service.Config, warnings []configs.Problem) (*service.Service, error) {
	service.LogProblems(options.Logger, options.File, warnings)
	options.Version = thisBuild().Version
	holds := config.Plan.Summary()
	running, err := service.Start(ctx, options, config)
	if err != nil {
		return nil, err
	}
	for _, address := range running.Agent().Addresses() {
		options.Logger.Info("listening", "address", address)
	}
	options.Logger.Info("ready", "version", options.Version, "peers", holds.Peers, "routes", holds.Routes, "rows", holds.Rows, "backends", holds.Backends)
	return running, nil
}
