// Package policy screens, limits and edits the messages that pass through the agent. It works on raw
// bytes, opens no socket and reads no clock.
//
// It is a part of the program, and is not offered as a library: its names may change in any release.
package policy

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/policy/internal/edit"
	"github.com/secant-dra/secant/policy/internal/hiding"
	"github.com/secant-dra/secant/wire"
)

// Rule is one entry of `policies`. Every rule that matches a request applies to it.
type Rule struct {
	Name  string           `koanf:"name"`
	Match match.Conditions `koanf:"match"`
	// Route limits the rule to requests that take one of these routes, and so delays it until routing is done.
	Route    []string     `koanf:"route"`
	Action   action       `koanf:"action"`
	Result   wire.Result  `koanf:"result"`
	Rate     *rateOptions `koanf:"rate"`
	InFlight *int         `koanf:"in_flight"`
	Priority *int         `koanf:"priority"`
	// DefaultPriority is for requests that state none (RFC 7944 section 8).
	DefaultPriority *int            `koanf:"default_priority"`
	Edit            editOptions     `koanf:"edit"`
	Overload        overloadControl `koanf:"overload"`
	Hide            *hiding.Options `koanf:"hide"`
}

// Denials returns the conditions of the rules that deny a request whatever its route.
func Denials(rules []Rule) (conditions []match.Conditions) {
	for _, each := range rules {
		if each.Action == deny && len(each.Route) == 0 {
			conditions = append(conditions, each.Match)
		}
	}
	return conditions
}

type editOptions struct {
	Request []edit.Options `koanf:"request"`
	Answer  []edit.Options `koanf:"answer"`
}

type action string

const (
	allow action = "allow"
	deny  action = "deny"
)

func (a *action) UnmarshalText(text []byte) error {
	return input.ParseEnum(a, text, "a policy's action", allow, deny)
}

type overloadControl string

const (
	doic   overloadControl = "doic"
	noDOIC overloadControl = "off"
)

func (o *overloadControl) UnmarshalText(text []byte) error {
	return input.ParseEnum(o, text, "a kind of overload control", doic, noDOIC)
}

// rateOptions may be written as the limit alone.
type rateOptions struct {
	Limit frequency `koanf:"limit"`
	Burst *int      `koanf:"burst"`
	Per   rateKey   `koanf:"per"`
	Keys  *int      `koanf:"keys"`
}

func (r *rateOptions) UnmarshalText(text []byte) error { return r.Limit.UnmarshalText(text) }

// rateKey says which requests share a bucket.
type rateKey string

const (
	perPeer        rateKey = "peer"
	perOrigin      rateKey = "origin"
	perOriginRealm rateKey = "origin_realm"
	perRoute       rateKey = "route"
	perRule        rateKey = "all"
)

func (k *rateKey) UnmarshalText(text []byte) error {
	return input.ParseEnum(k, text, "something to count by", perPeer, perOrigin, perOriginRealm, perRoute, perRule)
}

// frequency is a number of requests in a period.
type frequency struct {
	count  float64
	period time.Duration
	text   string
}

// The bounds of the interval between two tokens. They keep it precise in whole nanoseconds, and far from overflow.
const (
	minInterval = 100 * time.Nanosecond
	maxInterval = 24 * time.Hour
)

var periods = map[string]time.Duration{
	"s": time.Second, "sec": time.Second, "second": time.Second,
	"m": time.Minute, "min": time.Minute, "minute": time.Minute,
	"h": time.Hour, "hour": time.Hour,
}

// UnmarshalText reads 100/s, 600/m or 5/10s. A bare number is for each second.
func (f *frequency) UnmarshalText(text []byte) error {
	countText, unit, hasUnit := strings.Cut(strings.ToLower(strings.Join(strings.Fields(string(text)), "")), "/")
	if !hasUnit {
		unit = "s"
	}
	period, named := periods[unit]
	if !named {
		period, _ = time.ParseDuration(unit)
	}
	count, err := strconv.ParseFloat(countText, 64)
	switch interval := float64(period) / count; {
	case err != nil || math.IsNaN(count) || count < 0 || period <= 0:
		return fmt.Errorf("%q is not a rate: expected requests in a period, such as 100/s, 600/m or 5/10s", text)
	case count == 0:
		return fmt.Errorf("%q lets nothing through: use `action: deny`, or remove `rate` for no limit", text)
	case interval < float64(minInterval) || interval > float64(maxInterval):
		return fmt.Errorf("%q is out of range: expected a rate from 1/24h to 10000000/s", text)
	}
	*f = frequency{count: count, period: period, text: countText + "/" + unit}
	return nil
}

func (f frequency) interval() time.Duration {
	return time.Duration(math.Round(float64(f.period) / f.count))
}
