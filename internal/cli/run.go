package cli

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/configs"
)

func newRunCommand(kinds []backend.Kind) *cobra.Command {
	level := slog.LevelInfo
	command := &cobra.Command{
		Use:   "run -c FILE",
		Short: "Run the agent",
		Long: "Run checks the configuration, then serves until SIGTERM or SIGINT. It then answers what is pending,\n" +
			"sends DPR to its peers and exits 0. SIGHUP reloads the configuration. Logs go to standard error.",
		Example: "  secant run -c configs/examples/clf-proxy/secant.yaml",
	}
	file := addConfigFlag(command)
	command.Flags().TextVar(&level, "log-level", level, "the least `LEVEL` to log: debug, info, warn or error")
	command.RunE = func(command *cobra.Command, _ []string) error {
		return run(command.Context(), *file, kinds, level, command.ErrOrStderr())
	}
	return command
}

func run(ctx context.Context, file string, kinds []backend.Kind, level slog.Level, stderr io.Writer) error {
	// A hang-up may come while large tables load. SIGPIPE comes when the reader of the logs has gone.
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	signal.Ignore(syscall.SIGPIPE)

	config, problems := configs.Load(file, kinds)
	if config == nil {
		return errors.Join(errReported, checkReport{File: file, Problems: problems}.print(stderr))
	}
	logger := slog.New(slog.NewTextHandler(stderr, &slog.HandlerOptions{Level: level}))
	logProblems(logger, problems)
	running, err := agent.Start(ctx, config.Plan, logger)
	if err != nil {
		if errors.Is(err, context.Canceled) && ctx.Err() != nil {
			return nil
		}
		return err
	}
	for _, address := range running.Addresses() {
		logger.Info("listening", "address", address)
	}
	holds := config.Plan.Summary()
	logger.Info("ready", "version", thisBuild().Version, "peers", holds.Peers, "routes", holds.Routes,
		"rows", holds.Rows, "backends", holds.Backends)

	for {
		select {
		case <-hangUps:
			reload(ctx, running, file, kinds, logger)
		case <-ctx.Done():
			logger.Info("stopping: a second signal ends the process at once")
			return running.Stop(context.WithoutCancel(ctx))
		}
	}
}

func reload(ctx context.Context, running *agent.Agent, file string, kinds []backend.Kind, logger *slog.Logger) {
	config, problems := configs.Load(file, kinds)
	logProblems(logger, problems)
	if config == nil {
		logger.Error("reload failed", "error", "the configuration has errors, and nothing has changed")
	} else if err := running.Reload(ctx, config.Plan); err != nil {
		logger.Error("reload failed", "error", err)
	} else {
		logger.Info("reloaded")
	}
}

func logProblems(logger *slog.Logger, problems []configs.Problem) {
	for _, each := range problems {
		log := logger.Error
		if each.Warning {
			log = logger.Warn
		}
		log(each.Message, "file", each.File, "line", each.Line, "key", each.Key)
	}
}
