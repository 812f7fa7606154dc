package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/secant-dra/secant/configs"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/service/telemetry"
	"github.com/secant-dra/secant/internal/store/shrink"
)

// Reload reads the configuration again and applies it, for SIGHUP and the API alike. It logs the
// outcome. force accepts a file that has lost too many rows. Its error is an *api.Error.
func (s *Service) Reload(ctx context.Context, force bool) (api.Reloaded, error) {
	s.changeMutex.Lock()
	defer s.changeMutex.Unlock()
	if s.draining.Load() {
		return api.Reloaded{}, &api.Error{Code: api.CodeUnavailable, Message: "the agent is draining, and will then stop"}
	}
	s.supervisor.reloading()
	defer s.releaseMemorySoon()
	s.telemetry.Reopen()
	next, problems := s.options.load()
	review := shrink.Review{Force: force, Problems: input.NewProblems()}
	if next != nil {
		s.Agent().ReviewFiles(next.Plan, review)
		problems = append(problems, review.Problems.All()...)
	}
	s.logProblems(problems)
	var err error
	switch {
	case next == nil:
		err = errors.New("the configuration has errors, and nothing has changed")
	case review.Problems.Errors() > 0:
		err = errors.New("a file has lost too many rows, and nothing has changed")
	default:
		err = s.apply(ctx, next)
	}

	before := s.lastReload.Load()
	last := &telemetry.LastReload{At: time.Now(), OK: err == nil, Count: before.Count + 1, Failures: before.Failures}
	if err == nil {
		s.lastReload.Store(last)
		s.logger.Info("reloaded")
		s.supervisor.ready()
		return api.Reloaded{File: s.options.File, Warnings: append([]input.Problem{}, problems...)}, nil
	}
	last.Error, last.Failures = describeFailure(err, problems), last.Failures+1
	s.lastReload.Store(last)
	s.logger.Error("reload failed", "error", err)
	s.supervisor.reloadFailed()
	return api.Reloaded{}, &api.Error{Code: api.CodeReloadFailed, Message: err.Error(), Problems: problems}
}

// maxProblemsInStatus bounds the status, which the console reads every second.
const maxProblemsInStatus = 20

// describeFailure gives each problem a line, and leaves out the warnings.
func describeFailure(err error, problems []input.Problem) string {
	var lines []string
	for _, each := range problems {
		if !each.Warning {
			lines = append(lines, each.String())
		}
	}
	if len(lines) == 0 {
		return err.Error()
	}
	if more := len(lines) - maxProblemsInStatus; more > 0 {
		lines = append(lines[:maxProblemsInStatus], fmt.Sprintf("and %d more, which `secant check` prints", more))
	}
	return err.Error() + ": " + strings.Join(lines, "\n")
}

// apply takes every step that can fail before it changes the agent, so that a failure leaves all as it was.
func (s *Service) apply(ctx context.Context, next *configs.Config) error {
	current := s.config.Load()
	err := current.Admin.NeedsRestartFor(next.Admin)
	if current.Telemetry.Log.Format != next.Telemetry.Log.Format {
		err = errors.Join(err, errors.New("`log.format` has changed, which needs a restart"))
	}
	if err != nil {
		return unchanged(errors.Join(err, s.Agent().CheckReload(next.Plan)))
	}
	done, err := s.telemetry.Prepare(next.Telemetry)
	if err != nil {
		return unchanged(err)
	}
	err = s.Agent().Reload(ctx, next.Plan)
	// A backend's store can fail after the agent has changed over, which the error then says.
	inEffect := s.Agent().Plan() == next.Plan
	done(inEffect)
	if !inEffect {
		return unchanged(err)
	}
	s.setConfig(next)
	if s.server != nil {
		s.server.Apply(next.Admin)
	}
	return err
}

func unchanged(cause error) error { return fmt.Errorf("nothing has changed: %w", cause) }

// logProblems logs the configuration's problems. Those of a table's rows quote subscribers' data, so it logs
// only how many each such file has, and where the first is.
func (s *Service) logProblems(problems []input.Problem) {
	type group struct {
		file    string
		warning bool
	}
	isOfRow := func(p input.Problem) bool { return p.File != s.options.File && p.Line > 0 }
	counts := map[group]int{}
	for _, each := range problems {
		if isOfRow(each) {
			counts[group{each.File, each.Warning}]++
		}
	}
	for _, each := range problems {
		log := s.logger.Error
		if each.Warning {
			log = s.logger.Warn
		}
		if key := (group{each.File, each.Warning}); !isOfRow(each) {
			log(cmp.Or(each.ForLog, each.Message), "file", each.File, "line", each.Line, "key", each.Key)
		} else if counts[key] > 0 {
			log("a file has problems, which `secant check` prints", "file", each.File, "line", each.Line, "count", counts[key])
			delete(counts, key)
		}
	}
}
