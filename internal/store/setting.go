package store

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

const etcdForm = "etcd://HOST:PORT,HOST:PORT/PREFIX"

type scheme uint8

const (
	inMemory scheme = iota
	inFiles
	inEtcd
)

// Setting is the value of a backend's `store` key. The zero value is memory.
type Setting struct {
	scheme scheme
	place  string // what follows the scheme
}

// UnmarshalText reads memory, file:DIR or etcd://HOST:PORT,HOST:PORT/PREFIX.
func (s *Setting) UnmarshalText(text []byte) error {
	name, place, _ := strings.Cut(string(text), ":")
	switch {
	case strings.EqualFold(string(text), "memory"):
		*s = Setting{}
	case strings.EqualFold(name, "file") && place != "":
		*s = Setting{inFiles, place}
	case strings.Contains(place, "@"): // not quoted, since it may hold a password
		return errors.New("has an @, but takes no credentials: expected them under `etcd`, as `user` and `password_file`")
	case strings.EqualFold(name, "etcd"):
		cluster, err := readCluster(place)
		if err != nil {
			return fmt.Errorf("%q %w", text, err)
		}
		*s = Setting{inEtcd, cluster}
	default:
		return fmt.Errorf("%q is not a store: expected memory, file:DIR or %s", text, etcdForm)
	}
	return nil
}

// readCluster returns //HOST:PORT,HOST:PORT/PREFIX in one spelling, so that equal settings compare equal.
func readCluster(place string) (string, error) {
	place, ok := strings.CutPrefix(place, "//")
	if !ok || strings.Contains(place, "://") {
		return "", fmt.Errorf("is not a store: expected %s, with one scheme; `etcd.tls` turns TLS on", etcdForm)
	}
	list, prefix, _ := strings.Cut(place, "/")
	var members []string
	for member := range strings.SplitSeq(list, ",") {
		host, port, _ := net.SplitHostPort(strings.TrimSpace(member))
		number, err := strconv.ParseUint(port, 10, 16)
		if host == "" || strings.ContainsFunc(host, unicode.IsSpace) || err != nil || number == 0 {
			return "", fmt.Errorf("is not a store: expected HOST:PORT for the member %q, such as etcd1.example:2379", member)
		}
		members = append(members, net.JoinHostPort(strings.ToLower(host), strconv.FormatUint(number, 10)))
	}
	prefix = strings.Trim(prefix, "/")
	switch {
	case prefix == "":
		return "", errors.New("has no prefix: expected a name for this store's keys after the last member, such as /secant/clf1")
	case strings.ContainsFunc(prefix, func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune(",?#", c) }):
		return "", fmt.Errorf("has the prefix %q: expected one word of ASCII after the last member, with no comma, ? or #", prefix)
	}
	slices.Sort(members)
	return "//" + strings.Join(slices.Compact(members), ",") + "/" + prefix, nil
}

// cluster returns an etcd store's members, and the prefix of its keys with a slash at each end.
func (s Setting) cluster() (members []string, prefix string) {
	list, prefix, _ := strings.Cut(strings.TrimPrefix(s.place, "//"), "/")
	return strings.Split(list, ","), "/" + prefix + "/"
}

// String returns the setting as it is written.
func (s Setting) String() string {
	switch s.scheme {
	case inFiles:
		return "file:" + s.place
	case inEtcd:
		return "etcd:" + s.place
	default:
		return "memory"
	}
}
