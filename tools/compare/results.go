package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

// quantity is something that a scenario measures, by its heading.
type quantity string

const (
	rate     quantity = "Transactions/s"
	busy     quantity = "Core busy, %"
	p50      quantity = "p50, µs"
	p99      quantity = "p99, µs"
	seconds  quantity = "Loading, s"
	resident quantity = "Resident, MB"
	peak     quantity = "Peak, MB"
	failed   quantity = "Errors"
)

// figures is what one trial measured.
type figures map[quantity]float64

func (f figures) String() string {
	var parts []string
	for _, q := range []quantity{rate, busy, p50, p99, seconds, resident, peak, failed} {
		if value, found := f[q]; found {
			parts = append(parts, fmt.Sprintf("%s: %s", q, number(value)))
		}
	}
	return strings.Join(parts, "; ")
}

// results holds each scenario's trials.
type results map[name][]figures

// median is NaN for what was not measured, and so is all that is computed from it.
func (r results) median(scenario name, q quantity) float64 {
	var values []float64
	for _, trial := range r[scenario] {
		if value, found := trial[q]; found {
			values = append(values, value)
		}
	}
	if len(values) == 0 {
		return math.NaN()
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func (r results) fasterPeer() float64 { return max(r.median(freeDiameter, rate), r.median(otp, rate)) }

// number writes three significant digits, since runs differ by more than that.
func number(value float64) string {
	if math.IsNaN(value) {
		return ""
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'e', 2, 64), 64)
	text := strconv.FormatFloat(rounded, 'f', -1, 64)
	for i := len(text) - 3; i > 0 && rounded >= 1000; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

func tableRow(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

// table has a row for each scenario that measured the first of the columns.
func (r results) table(columns ...quantity) string {
	var body string
	for _, s := range scenarios() {
		cells := []string{s.title}
		for _, q := range columns {
			cells = append(cells, number(r.median(s.name, q)))
		}
		if cells[1] != "" {
			body += tableRow(cells...)
		}
	}
	if body == "" {
		return ""
	}
	header := []string{"Scenario"}
	for _, q := range columns {
		header = append(header, string(q))
	}
	return tableRow(header...) + "|---|" + strings.Repeat("--:|", len(columns)) + "\n" + body + "\n"
}

func (r results) markdown(s settings) string {
	return fmt.Sprintf("Medians of %d rounds of %s.\n\n", s.rounds, s.duration) +
		r.table(rate, busy, p50, p99) + r.table(resident, peak, seconds) + r.verdicts()
}

func describeMachine(ctx context.Context) string {
	cpuInfo, _ := os.ReadFile("/proc/cpuinfo")
	_, model, _ := strings.Cut(string(cpuInfo), "model name\t: ")
	model, _, _ = strings.Cut(model, "\n")
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	// It lists the packages that it knows even when it fails for another.
	query := command(ctx, "dpkg-query", "-W", "-f", ", ${Package} ${Version}", "freediameterd", "erlang-diameter", "haproxy")
	peers, _ := query.Output()
	return fmt.Sprintf("Measured on %d cores of %s, with Linux %s, %s%s.\n",
		runtime.NumCPU(), model, strings.TrimSpace(string(kernel)), runtime.Version(), peers)
}
