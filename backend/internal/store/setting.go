package store

import (
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/internal/problem"
)

type medium uint8

const (
	inMemory medium = iota
	inFiles
	inEtcd
)

// Setting is the value of a backend's `store` key. The zero value is memory.
type Setting struct {
	medium medium
	place  string // what follows the scheme
}

// UnmarshalText reads memory, file:DIR or etcd://HOST:PORT,HOST:PORT/PREFIX.
func (s *Setting) UnmarshalText(text []byte) error {
	scheme, place, _ := strings.Cut(string(text), ":")
	switch {
	case strings.EqualFold(string(text), "memory"):
		*s = Setting{}
	case strings.EqualFold(scheme, "file") && place != "":
		*s = Setting{inFiles, place}
	case strings.EqualFold(scheme, "etcd") && isCluster(place):
		*s = Setting{inEtcd, place}
	default:
		return fmt.Errorf("%q is not a store: expected memory, file:DIR or etcd://HOST:PORT,HOST:PORT/PREFIX", text)
	}
	return nil
}

func isCluster(place string) bool {
	place, ok := strings.CutPrefix(place, "//")
	members, _, _ := strings.Cut(place, "/")
	for member := range strings.SplitSeq(members, ",") {
		host, port, _ := net.SplitHostPort(member)
		number, err := strconv.ParseUint(port, 10, 16)
		ok = ok && host != "" && err == nil && number != 0
	}
	return ok
}

// String returns the setting as it is written.
func (s Setting) String() string {
	switch s.medium {
	case inFiles:
		return "file:" + s.place
	case inEtcd:
		return "etcd:" + s.place
	default:
		return "memory"
	}
}

// Plan is a setting that has been checked.
type Plan struct{ setting Setting }

// Load checks the setting, and reports under the key `store` among a backend's problems.
func (s Setting) Load(problems problem.List) Plan {
	if err := s.supported(); err != nil {
		problems.Errorf("store", "%v", err)
	} else {
		problems.Warnf("store", "records are kept in memory, and are lost when the agent stops")
	}
	return Plan{s}
}

func (s Setting) supported() error {
	if s.medium != inMemory {
		return fmt.Errorf("%q is not supported by this version: expected memory", s)
	}
	return nil
}
