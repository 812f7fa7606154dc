package csvfile

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

const expectedDate = "expected one such as 2027-03-04 or 2027-03-04T15:30:00Z"

func parseTime(text string) (time.Time, error) {
	if parsed, ok := parseMachineTime(text); ok {
		return parsed, nil
	}
	date, clock := splitClock(strings.ToUpper(strings.Join(strings.FieldsFunc(text, isBlank), " ")))
	days := dateReadings(date)
	sinceMidnight, ok := parseClock(clock)
	switch {
	case len(days) == 0:
		return time.Time{}, fmt.Errorf("%s is not a date: %s", quote(text), expectedDate)
	case len(days) > 1:
		return time.Time{}, fmt.Errorf("%s is ambiguous: expected the year first, as in %s or %s",
			quote(text), days[0].Format(time.DateOnly), days[1].Format(time.DateOnly))
	case !ok:
		return time.Time{}, fmt.Errorf("%s has a bad time or zone: "+
			"expected a time such as 15:30:00, then nothing, UTC or an offset such as +01:00", quote(text))
	}
	return days[0].Add(sinceMidnight), nil
}

// parseMachineTime reads what programs write: ISO 8601, Unix time and the output of date(1).
func parseMachineTime(text string) (time.Time, bool) {
	if count, err := strconv.ParseInt(text, 10, 64); err == nil && allDigits(text) {
		switch len(text) {
		case len("1800000000"):
			return time.Unix(count, 0).UTC(), true
		case len("1800000000000"):
			return time.UnixMilli(count).UTC(), true
		}
	}
	for _, layout := range [...]string{
		time.RFC3339, "20060102", "20060102T150405Z0700", "20060102T150405", "20060102150405", time.ANSIC,
		"Mon Jan _2 15:04:05 UTC 2006",
	} {
		if parsed, err := time.Parse(layout, text); err == nil {
			return parsed.UTC(), true
		}
	}
	return time.Time{}, false
}

// splitClock separates the date from the time of day.
func splitClock(text string) (date, clock string) {
	colon := strings.IndexByte(text, ':')
	if colon < 0 {
		return text, ""
	}
	date = strings.TrimRight(text[:colon], "0123456789")
	return strings.TrimSuffix(strings.TrimSuffix(date, " AT "), "T"), text[len(date):]
}

// parseClock returns how long after midnight UTC a time of day is.
func parseClock(clock string) (time.Duration, bool) {
	if clock == "" {
		return 0, true
	}
	clock = strings.NewReplacer(" ", "", "A.M.", "AM", "P.M.", "PM", "UTC", "", "GMT", "").Replace(clock)
	for _, layout := range [...]string{"15:04:05", "15:04", "3:04:05PM", "3:04PM"} {
		for _, zone := range [...]string{"", "Z07:00", "Z0700", "Z07"} {
			if parsed, err := time.Parse(layout+zone, clock); err == nil {
				return parsed.Sub(time.Date(0, time.January, 1, 0, 0, 0, 0, time.UTC)), true
			}
		}
	}
	return 0, false
}

// dateReadings returns every day that the text can mean.
func dateReadings(date string) []time.Time {
	parts, monthAt := dateParts(date)
	if len(parts) != 3 {
		return nil
	}
	type order struct{ year, month, day int }
	yearFirst, dayFirst, monthFirst := order{0, 1, 2}, order{2, 1, 0}, order{2, 0, 1}
	var orders []order
	switch {
	case len(parts[0]) == len("2027"):
		orders = []order{yearFirst}
	case monthAt == 0:
		orders = []order{monthFirst}
	case monthAt == 1 || strings.Count(date, ".") >= 2: // nobody writes the month first with dots
		orders = []order{dayFirst}
	default:
		orders = []order{monthFirst, dayFirst, yearFirst}
	}
	var days []time.Time
	for _, o := range orders {
		year := parts[o.year]
		if len(year) == 2 {
			year = "20" + year
		}
		day, err := time.Parse("2006-1-2", year+"-"+parts[o.month]+"-"+parts[o.day])
		if err == nil && (monthAt < 0 || monthAt == o.month) && !slices.ContainsFunc(days, day.Equal) {
			days = append(days, day)
		}
	}
	return days
}

// dateParts returns the numbers in an upper-case date, and which one was a month's name, or -1.
func dateParts(date string) (parts []string, monthAt int) {
	monthAt = -1
	for _, word := range strings.FieldsFunc(date, func(c rune) bool { return strings.ContainsRune(" ,./-", c) }) {
		abbreviates := func(name fmt.Stringer) bool {
			return len(word) >= 3 && strings.HasPrefix(strings.ToUpper(name.String()), word)
		}
		number := strings.TrimRightFunc(word, unicode.IsLetter)
		known := allDigits(number) && slices.Contains([]string{"", "ST", "ND", "RD", "TH"}, word[len(number):])
		if known {
			parts = append(parts, number)
		}
		for month := time.January; month <= time.December; month++ {
			if abbreviates(month) {
				known, monthAt, parts = true, len(parts), append(parts, strconv.Itoa(int(month)))
			}
		}
		for weekday := time.Sunday; weekday <= time.Saturday; weekday++ {
			known = known || abbreviates(weekday)
		}
		if !known {
			return nil, -1
		}
	}
	return parts, monthAt
}
