package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/service"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/service/telemetry"
)

func newRunCommand(kinds []backend.Kind) *cobra.Command {
	var logFlags telemetry.LogOptions
	command := &cobra.Command{
		Use:   "run -c FILE",
		Short: "Run the agent",
		Long: "Run checks the configuration, then serves until SIGTERM or SIGINT. It then answers what is pending,\n" +
			"sends DPR to its peers and exits 0. SIGHUP reloads the configuration. Logs go to standard error.",
		Example: "  secant run -c configs/examples/clf-proxy/secant.yaml",
	}
	file := addConfigFlag(command)
	command.Flags().TextVar(&logFlags.Level, "log-level", logFlags.Level,
		"the least `LEVEL` to log: debug, info, warn or error (default: log.level, else info)")
	command.Flags().TextVar(&logFlags.Format, "log-format", logFlags.Format,
		"the log's `FORMAT`: text or json (default: log.format, else text)")
	command.RunE = func(command *cobra.Command, _ []string) error {
		log := telemetry.NewLogQueue(command.ErrOrStderr())
		defer log.Close()
		err := run(command.Context(), service.Options{File: *file, Kinds: kinds, LogOutput: log, LogFlags: logFlags})
		if err != nil && !errors.Is(err, errReported) {
			fmt.Fprintf(log, "secant: %v\n", err) // a direct write could block the exit
		}
		return failUnless(err == nil)
	}
	return command
}

func run(ctx context.Context, options service.Options) error {
	// Catch SIGHUP first, since it may come while large tables load. Ignore SIGPIPE, which comes when the
	// reader of the logs has gone.
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	signal.Ignore(syscall.SIGPIPE)

	running, err := service.Start(ctx, options)
	if invalid, ok := errors.AsType[*api.Error](err); ok {
		fmt.Fprint(options.LogOutput, checkReport{File: options.File, Problems: invalid.Problems})
		return errReported
	}
	switch {
	case errors.Is(err, context.Canceled) && ctx.Err() != nil:
		return nil
	case err != nil:
		return err
	}

	for {
		select {
		case <-hangUps:
			_, _ = running.Reload(ctx, false) // it logs the outcome
		case <-ctx.Done():
			running.Logger().Info("stopping: a second signal ends the process at once")
			return running.Stop(context.WithoutCancel(ctx))
		}
	}
}
