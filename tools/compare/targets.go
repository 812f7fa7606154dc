package main

import "math"

// target is a figure with the bounds that it must reach, and should. A bound that is not set is NaN.
type target struct {
	what, unit string
	figure     float64
	atMost     bool
	must, aim  float64
}

func (r results) targets() []target {
	const times, percent, atLeast, atMost = "×", "%", false, true
	none := math.NaN()
	ratio := func(a, b name, q quantity) float64 { return r.median(a, q) / r.median(b, q) }
	toPeer := func(n name) float64 { return r.median(n, rate) / r.fasterPeer() }
	toQuickerPeer := func(q quantity) float64 { return 100 * max(ratio(proxy, freeDiameter, q), ratio(proxy, otp, q)) }
	list := []target{
		{"Proxy rate, to the faster peer's", times, toPeer(proxy), atLeast, 30, 50},
		{"Proxy rate, to the TCP copy's", percent, 100 * ratio(proxy, haproxy, rate), atLeast, none, 50},
		{"p50, to the quicker peer's", percent, toQuickerPeer(p50), atMost, 100, none},
		{"p99, to the quicker peer's", percent, toQuickerPeer(p99), atMost, 100, none},
		{"p50, to the TCP copy's", percent, 100 * ratio(proxy, haproxy, p50), atMost, none, 110},
		{"Redirect rate, to the faster peer's relay rate", times, toPeer(redirect), atLeast, 25, 50},
		{"Fan-out rate, to the proxy's", percent, 100 * ratio(fanout, proxy, rate), atLeast, 25, 100.0 / 3},
		{"CLF's rate, to the faster peer's relay rate", times, toPeer(clf), atLeast, 3, 10},
		{"Rate with policies, to the proxy's", percent, 100 * ratio(policies, proxy, rate), atLeast, 60, 80},
		{"Rate with 1,000 links, to that with 4", percent, 100 * ratio(links, proxy, rate), atLeast, 50, 75},
		{"The same, with 8 in flight on each link", percent, 100 * ratio(linksLight, proxyLight, rate), atLeast, 50, 75},
		{"10 million IMSIs: serving in", " s", r.median(redirect, seconds), atMost, 15, 5},
		{"10 million IMSIs: resident", " MB", r.median(redirect, resident), atMost, 300, 150},
		{"A million ranges: serving in", " s", r.median(ranges, seconds), atMost, 5, none},
		{"A million ranges: resident", " MB", r.median(ranges, resident), atMost, 200, none},
	}
	for _, pair := range []struct {
		what         string
		whole, tenth name
	}{
		{"IMSIs", redirect, redirectTenth}, {"ranges", ranges, rangesTenth},
		{"sessions", clf, clfTenth}, {"links", links, linksTenth},
	} {
		list = append(list,
			target{"Ten times the " + pair.what + ": loading time", times, ratio(pair.whole, pair.tenth, seconds), atMost, 12, none},
			target{"Ten times the " + pair.what + ": memory", times, ratio(pair.whole, pair.tenth, resident), atMost, 12, none})
	}
	return append(list,
		target{"Requests failed by a reload", "", r.median(reload, failed), atMost, 0, none},
		// That is one tick of the kernel's accounting.
		target{"Core busy when idle", percent, r.median(idle, busy), atMost, 0.2, none})
}

func (t target) verdict(bound float64) string {
	if math.IsNaN(bound) {
		return ""
	}
	sign, met := "≥ ", t.figure >= bound
	if t.atMost {
		sign, met = "≤ ", t.figure <= bound
	}
	if met {
		return sign + number(bound) + t.unit + ": met"
	}
	return sign + number(bound) + t.unit + ": **missed**"
}

// verdicts leaves out the targets for which a scenario was not run.
func (r results) verdicts() string {
	var body string
	for _, t := range r.targets() {
		if !math.IsNaN(t.figure) {
			body += tableRow(t.what, number(t.figure)+t.unit, t.verdict(t.must), t.verdict(t.aim))
		}
	}
	if body == "" {
		return ""
	}
	return tableRow("Target", "Figure", "Must", "Aim") + "|---|--:|---|---|\n" + body + "\n"
}
