package configs

import (
	"encoding"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/secant-dra/secant/internal/input"
)

// isScalar reports whether one piece of text can fill the type.
func isScalar(t reflect.Type) bool {
	if reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return true
	}
	zero := reflect.Zero(t)
	return t.Kind() == reflect.String || t.Kind() == reflect.Bool || zero.CanInt() || zero.CanUint() || zero.CanFloat()
}

// isPlain reports whether the type is a scalar that cannot also be written as a mapping.
func isPlain(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		return isPlain(t.Elem())
	}
	return isScalar(t) && (t.Kind() != reflect.Struct || len(fieldsOf(reflect.New(t).Elem())) == 0)
}

// setScalar lets the field's type decide what the text means, never YAML's guess: 00101 is not
// octal, and `no` is false only where a boolean is expected.
func setScalar(target reflect.Value, text string) error {
	switch typed := target.Addr().Interface().(type) {
	case *netip.Addr:
		if typed.UnmarshalText([]byte(text)) != nil {
			return fmt.Errorf("%q is not an IP address: expected one such as 192.0.2.7 or 2001:db8::7, with no port", text)
		}
		return nil
	case encoding.TextUnmarshaler:
		return typed.UnmarshalText([]byte(text))
	case *time.Duration:
		duration, err := input.ParseDuration(text)
		if err == nil {
			*typed = duration
		}
		return err
	}
	if target.Kind() == reflect.String {
		target.SetString(text)
		return nil
	}
	if !setNumberOrBool(target, strings.TrimSpace(text)) {
		return fmt.Errorf("found %q: expected %s", text, scalarExpectation(target.Type()))
	}
	return nil
}

func setNumberOrBool(target reflect.Value, text string) bool {
	switch {
	case target.CanInt():
		number, err := strconv.ParseInt(text, 10, target.Type().Bits())
		if err == nil {
			target.SetInt(number)
		}
		return err == nil
	case target.CanUint():
		number, err := strconv.ParseUint(text, 10, target.Type().Bits())
		if err == nil {
			target.SetUint(number)
		}
		return err == nil
	case target.CanFloat():
		number, err := strconv.ParseFloat(text, target.Type().Bits())
		finite := err == nil && !math.IsNaN(number) && !math.IsInf(number, 0)
		if finite {
			target.SetFloat(number)
		}
		return finite
	}
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		target.SetBool(true)
	case "false", "no", "off", "0":
		target.SetBool(false)
	default:
		return false
	}
	return true
}

func scalarExpectation(t reflect.Type) string {
	switch zero := reflect.Zero(t); {
	case reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
		return "a single value"
	case t == reflect.TypeFor[time.Duration]():
		return "a duration such as 5s"
	case t.Kind() == reflect.Bool:
		return "true or false"
	case zero.CanUint():
		return fmt.Sprintf("a whole number from 0 to %d", uint64(math.MaxUint64)>>(64-t.Bits()))
	case zero.CanInt() && t.Bits() < 64:
		return fmt.Sprintf("a whole number up to %d", int64(math.MaxInt64)>>(64-t.Bits()))
	case zero.CanInt():
		return "a whole number"
	case zero.CanFloat():
		return "a number such as 1.5"
	default:
		return "a single value"
	}
}

// textHint names the usual causes of a refused value that lie outside the value's own type.
func textHint(text string) string {
	switch {
	case strings.ContainsAny(text, "“”‘’"):
		return ` (YAML needs straight quotes: ")`
	case strings.HasPrefix(text, "$"):
		return " (variables are not expanded in the file; SECANT_* variables override its settings)"
	case strings.Contains(text, ", "):
		return " (a list needs brackets, as in [a, b])"
	default:
		return ""
	}
}
