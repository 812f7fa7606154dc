package input

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// ParseDuration reads a duration that is not negative, such as 500ms, 1h30m or 365d.
func ParseDuration(text string) (time.Duration, error) {
	duration, err := parseWithDays(strings.ToLower(strings.ReplaceAll(text, " ", "")))
	switch {
	case err == nil && duration >= 0:
		return duration, nil
	case err == nil:
		return 0, fmt.Errorf("%q is negative: expected a duration such as 5s", text)
	case text != "" && strings.Trim(text, "0123456789.") == "":
		return 0, fmt.Errorf("%q has no unit: expected a duration such as %ss or %sms", text, text, text)
	default:
		return 0, fmt.Errorf("%q is not a duration: expected a number and a unit (ms, s, m, h or d), such as 500ms or 1m30s", text)
	}
}

func parseWithDays(text string) (time.Duration, error) {
	count, rest, hasDays := strings.Cut(text, "d")
	if !hasDays {
		return time.ParseDuration(text)
	}
	if strings.Trim(count, "+-0123456789.") != "" {
		return 0, strconv.ErrSyntax
	}
	days, err := strconv.ParseFloat(count, 64)
	if err != nil {
		return 0, err
	}
	return time.ParseDuration(strconv.FormatFloat(24*days, 'f', -1, 64) + "h" + rest)
}

// Period is a duration that may be off.
type Period time.Duration

// Off is the period that never ends.
const Off Period = math.MaxInt64

// UnmarshalText reads a duration, or off.
func (p *Period) UnmarshalText(text []byte) error {
	if strings.EqualFold(strings.TrimSpace(string(text)), "off") {
		*p = Off
		return nil
	}
	duration, err := ParseDuration(string(text))
	if err != nil {
		return fmt.Errorf("%w; or off", err)
	}
	*p = Period(duration)
	return nil
}

// String is the opposite of UnmarshalText.
func (p Period) String() string {
	if p == Off {
		return "off"
	}
	return time.Duration(p).String()
}
