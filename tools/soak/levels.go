//go:build linux

package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"regexp"
	"strconv"
	"time"
)

// level is a gauge of the agent's that must stop growing.
type level struct {
	name, metric string
	unit         float64
	// It may rise by this share of itself, and by slack units more.
	share, slack float64
}

var levels = [...]level{
	{"heap MB", "secant_process_heap_bytes", 1e6, 0.1, 3},
	{"resident MB", "secant_process_resident_memory_bytes", 1e6, 0.15, 5},
	{"goroutines", "secant_process_goroutines", 1, 0.05, 5},
	{"descriptors", "secant_process_open_fds", 1, 0, 2},
}

// sample has a value for each of levels.
type sample [len(levels)]float64

func (s *system) sample() (taken sample, err error) {
	metrics, err := fetch(http.MethodGet, "http://"+s.admin+"/metrics")
	if err != nil {
		return taken, err
	}
	for i, each := range levels {
		match := regexp.MustCompile(`\n` + each.metric + `(?:\{.*\})? (\S+)`).FindStringSubmatch(metrics)
		if match == nil {
			return taken, fmt.Errorf("the metrics lack %s", each.metric)
		}
		value, err := strconv.ParseFloat(match[1], 64)
		if err != nil {
			return taken, fmt.Errorf("%s: %w", each.metric, err)
		}
		taken[i] = value / each.unit
	}
	return taken, nil
}

func (s *system) printProgress(elapsed time.Duration) error {
	taken, err := s.sample()
	if err != nil {
		return err
	}
	fmt.Printf("%7s", elapsed.Round(time.Second))
	for i, each := range levels {
		fmt.Printf("  %s %.0f", each.name, taken[i])
	}
	fmt.Println()
	return nil
}

// judgeLevels compares the last third of the run with the one before; the first is for warming up. It takes the lowest
// value in each, since faults and garbage make peaks, and only a leak raises the floor.
func judgeLevels(out io.Writer, samples []sample) (err error) {
	third := len(samples) / 3
	if third == 0 {
		return errors.New("the agent's metrics came too seldom to show a trend")
	}
	fmt.Fprintf(out, "\n%-12s %12s %12s %12s\n", "Lowest", "middle third", "last third", "allowed")
	for i, each := range levels {
		lowest := func(part []sample) float64 {
			least := math.Inf(1)
			for _, taken := range part {
				least = min(least, taken[i])
			}
			return least
		}
		before, after := lowest(samples[third:2*third]), lowest(samples[2*third:])
		allowed := before*(1+each.share) + each.slack
		fmt.Fprintf(out, "%-12s %12.1f %12.1f %12.1f\n", each.name, before, after, allowed)
		if after > allowed {
			err = errors.Join(err, fmt.Errorf("%s did not level off: %.1f, and then %.1f", each.name, before, after))
		}
	}
	return err
}
