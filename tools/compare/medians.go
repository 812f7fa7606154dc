package main

import (
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
)

func median(turns []turn, figure func(turn) float64) float64 {
	if len(turns) == 0 {
		return 0
	}
	var values []float64
	for _, t := range turns {
		values = append(values, figure(t))
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func ratio(format string, value, base float64) string {
	if base == 0 {
		return "-"
	}
	return fmt.Sprintf(format, value/base)
}

func printMedians(out io.Writer, s settings, turns map[string][]turn) error {
	rate := func(name string) float64 { return median(turns[name], func(t turn) float64 { return t.rate }) }
	fmt.Fprintf(out, "Medians of %d rounds of %s. Rate with %d x %d requests in flight, latency with one.\n"+
		"Secant proxies by a table of %d address ranges.\n\n", s.rounds, s.duration, connections, inFlight, s.ranges)
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "Relay\tTransactions/s\tTo the faster of freeDiameter and OTP\tTo the TCP copy\tp50 µs\tp99 µs\t")
	for _, relay := range s.relays {
		name := relay.name
		fmt.Fprintf(table, "%s\t%.0f\t%s\t%s\t%.0f\t%.0f\t\n", name, rate(name),
			ratio("%.1fx", rate(name), max(rate(freeDiameter), rate(otp))), ratio("%.1f%%", 100*rate(name), rate(haproxy)),
			median(turns[name], func(t turn) float64 { return t.p50 }), median(turns[name], func(t turn) float64 { return t.p99 }))
	}
	return table.Flush()
}
