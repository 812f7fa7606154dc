package trace

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/wire"
)

// Filter selects the transactions that meet all of its conditions. The zero Filter selects all.
type Filter struct {
	peer    wire.Pattern
	user    string
	number  wire.Digits // the user, read as an IMSI or MSISDN
	address netip.Prefix
	result  func(wire.Result) bool
}

// ParseFilter reads the conditions peer, user, address and result. An empty one is no condition.
// An error begins with the condition's name.
func ParseFilter(query url.Values) (Filter, error) {
	var f Filter
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if len(query[name]) > 1 {
			return Filter{}, fmt.Errorf("%s: given %d times: expected one value", name, len(query[name]))
		}
		if value := strings.TrimSpace(query.Get(name)); value != "" {
			if err := f.set(name, value); err != nil {
				return Filter{}, fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	return f, nil
}

func (f *Filter) set(name, value string) (err error) {
	switch name {
	case "peer":
		err = f.peer.UnmarshalText([]byte(value))
	case "user":
		f.user = value
		f.number, _ = csvfile.ParseSpacedDigits(value)
	case "address":
		f.address, err = input.ParseAddrOrPrefix(value)
		if err != nil {
			err = fmt.Errorf("%q is not an IP address or prefix", value)
		}
	case "result":
		f.result, err = parseResult(value)
	default:
		err = errors.New("not a filter: expected peer, user, address or result")
	}
	return err
}

func parseResult(text string) (func(wire.Result) bool, error) {
	switch lower := strings.ToLower(text); {
	case lower == "error" || lower == "errors":
		return func(r wire.Result) bool {
			class := observe.ClassOf(r)
			return class == observe.Failed || class == observe.NotFound
		}, nil
	case len(lower) == 4 && lower[1:] == "xxx" && lower[0] >= '1' && lower[0] <= '5':
		return func(r wire.Result) bool { return r.Code()/1000 == uint32(lower[0]-'0') }, nil
	}
	var wanted wire.Result
	if wanted.UnmarshalText([]byte(text)) != nil {
		return nil, fmt.Errorf("%q is not a result: "+
			"expected a code such as 3002, a name such as USER_UNKNOWN, a class such as 5xxx, or error", text)
	}
	if _, isNumber := wire.ParseDigits(text); isNumber { // a number matches Result-Code and Experimental-Result
		return func(r wire.Result) bool { return r.Code() == wanted.Code() }, nil
	}
	return wanted.Is, nil
}

// mayMatch applies the conditions that depend on the request alone. A user is not one: see follower.
func (f *Filter) mayMatch(request *wire.Request) bool {
	if f.address.IsValid() {
		key, _ := request.AddressKey()
		if !key.Prefix.Overlaps(f.address) && (f.address.Addr().Is4() || !diameter.IPv6Prefix(request.Frame).Overlaps(f.address)) {
			return false
		}
	}
	return true
}

// namesUser looks at every identity in the request, and not only at the one that routing would take.
func (f *Filter) namesUser(request *wire.Request) bool {
	var storage [4]wire.UserKey
	return slices.ContainsFunc(request.AllUserKeys(storage[:0]), f.isUser)
}

func (f *Filter) isUser(key wire.UserKey) bool {
	local, _, _ := bytes.Cut(key.Name, []byte("@"))
	return f.number != 0 && (key.IMSI == f.number || key.MSISDN == f.number) ||
		wire.EqualFold(key.Name, f.user) || wire.EqualFold(local, f.user)
}

// matches applies the other conditions.
func (f *Filter) matches(t *observe.Transaction) bool {
	if f.result != nil && !f.result(t.Answer.Frame.Result()) {
		return false
	}
	return f.peer == "" || wire.Matches(f.peer, t.Client) || slices.ContainsFunc(t.Attempts, func(attempt *observe.Attempt) bool {
		return wire.Matches(f.peer, attempt.Server) || wire.Matches(f.peer, attempt.Link)
	})
}
