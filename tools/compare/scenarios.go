package main

import "context"

// name is a scenario's name on the command line.
type name string

const (
	proxy         name = "proxy"
	freeDiameter  name = "freediameter"
	otp           name = "otp"
	haproxy       name = "haproxy"
	policies      name = "policies"
	fanout        name = "fanout"
	links         name = "links"
	linksTenth    name = "links-tenth"
	proxyLight    name = "proxy-light"
	linksLight    name = "links-light"
	linksCopy     name = "links-haproxy"
	redirect      name = "redirect"
	redirectTenth name = "redirect-tenth"
	ranges        name = "ranges"
	rangesTenth   name = "ranges-tenth"
	clf           name = "clf"
	clfTenth      name = "clf-tenth"
	reload        name = "reload"
	idle          name = "idle"
)

const (
	manyLinks       = 1000
	manySubscribers = 10_000_000
	manyRanges      = 1_000_000
	manySessions    = 1_000_000
)

// scenario is one thing to measure.
type scenario struct {
	name              name
	title             string
	measure           func(context.Context, settings) (figures, error)
	once              bool   // it is a check, so one round will do
	program, packages string // what must be installed
}

func scenarios() []scenario {
	return []scenario{
		{name: proxy, title: "Secant: proxy by 100,000 ranges", measure: asTrial(relaying(secantProxy("")))},
		{name: freeDiameter, title: "freeDiameter: relay", measure: asTrial(relaying(script("freediameter-relay"))),
			program: "freeDiameterd", packages: "freediameterd freediameter-extensions openssl"},
		{name: otp, title: "Erlang/OTP: relay", measure: asTrial(relaying(script("otp-relay"))),
			program: "escript", packages: "erlang-base erlang-diameter"},
		{name: haproxy, title: "HAProxy: TCP copy", measure: asTrial(relaying(startHAProxy)), program: "haproxy", packages: "haproxy"},
		{name: policies, title: "Secant: proxy with policies", measure: asTrial(relaying(secantProxy(servicePolicies)))},
		{name: fanout, title: "Secant: fan-out to three servers", measure: asTrial(fanningOut)},
		{name: links, title: "Secant: proxy, 1,000 links", measure: asTrial(linking(secantProxy(wideLimits), manyLinks, inFlight))},
		{name: linksTenth, title: "Secant: proxy, 100 links",
			measure: asTrial(linking(secantProxy(wideLimits), manyLinks/10, inFlight))},
		{name: proxyLight, title: "Secant: proxy, 4 links with 8 in flight",
			measure: asTrial(linking(secantProxy(""), connections, fewInFlight))},
		{name: linksLight, title: "Secant: proxy, 1,000 links with 8 in flight",
			measure: asTrial(linking(secantProxy(""), manyLinks, fewInFlight))},
		{name: linksCopy, title: "HAProxy: TCP copy, 1,000 links with 8 in flight",
			measure: asTrial(linking(startHAProxy, manyLinks, fewInFlight)),
			program: "haproxy", packages: "haproxy"},
		{name: redirect, title: "Secant: redirect, 10 million IMSIs", measure: asTrial(redirecting(manySubscribers))},
		{name: redirectTenth, title: "Secant: redirect, a million IMSIs", measure: asTrial(redirecting(manySubscribers / 10))},
		{name: ranges, title: "Secant: redirect, a million overlapping ranges", measure: asTrial(overlapping(manyRanges))},
		{name: rangesTenth, title: "Secant: redirect, 100,000 overlapping ranges", measure: asTrial(overlapping(manyRanges / 10))},
		{name: clf, title: "Secant: CLF, a million sessions", measure: asTrial(locating(manySessions))},
		{name: clfTenth, title: "Secant: CLF, 100,000 sessions", measure: asTrial(locating(manySessions / 10))},
		{name: reload, title: "Secant: reloading 10 million IMSIs under load", measure: asTrial(reloading), once: true},
		{name: idle, title: "Secant: idle", measure: asTrial(idling), once: true},
	}
}
