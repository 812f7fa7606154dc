package main

import (
	"cmp"
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// chart draws the rates as bars, on a background of its own so that it reads in any theme.
func (r results) chart() []byte {
	const width, labels, longest, top, pitch = 760, 260, 410, 48, 28
	charted := []name{proxy, freeDiameter, otp, haproxy, policies, fanout, links, redirect, clf}
	bars := slices.DeleteFunc(scenarios(), func(s scenario) bool {
		return !slices.Contains(charted, s.name) || math.IsNaN(r.median(s.name, rate))
	})
	slices.SortStableFunc(bars, func(a, b scenario) int { return cmp.Compare(r.median(b.name, rate), r.median(a.name, rate)) })

	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" `+
		`role="img" font-family="sans-serif" font-size="13" fill="#1f2328">
<title>%[3]s</title>
<rect width="100%%" height="100%%" rx="6" fill="#fff"/>
<text x="16" y="28" font-size="15" font-weight="bold">%[3]s</text>
`, width, top+pitch*len(bars)+8, "Transactions a second on one core")
	for i, bar := range bars {
		value, y, colour := r.median(bar.name, rate), top+pitch*i, "#8c959f"
		if strings.HasPrefix(bar.title, "Secant") {
			colour = "#0969da"
		}
		length := longest * value / r.median(bars[0].name, rate)
		svg = fmt.Appendf(svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`+
			`<rect x="%d" y="%d" width="%.1f" height="20" fill="%s"/><text x="%.1f" y="%[2]d">%[9]s</text>
`, labels-8, y+15, html.EscapeString(bar.title), labels, y, length, colour, labels+length+6, number(value))
	}
	return append(svg, "</svg>\n"...)
}
