package store

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/backend"
)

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
	case strings.EqualFold(name, "etcd") && isCluster(place):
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
	switch s.scheme {
	case inFiles:
		return "file:" + s.place
	case inEtcd:
		return "etcd:" + s.place
	default:
		return "memory"
	}
}

// Plan is a setting that has been checked. Equal plans name one store. The zero value is memory.
type Plan struct {
	setting Setting // with its folder resolved
	kind    string
}

// Load checks the setting for a backend of this kind, and reports under the key `store`.
func (s Setting) Load(site backend.Site, kind string) Plan {
	switch s.scheme {
	case inMemory:
		site.Problems.Warnf("store", "records are kept in memory, and are lost when the agent stops")
		return Plan{}
	case inFiles:
		s.place = filepath.Clean(site.Path(s.place))
		if info, err := os.Stat(s.place); err == nil && !info.IsDir() {
			site.Problems.Errorf("store", "%s is a file: expected a folder", s.place)
		}
	case inEtcd:
		site.Problems.Errorf("store", "%v", s.unsupported())
	}
	return Plan{s, kind}
}

func (s Setting) unsupported() error {
	return fmt.Errorf("%q is not supported by this version: expected memory or file:DIR", s)
}

// openMedium returns no encoding for a medium that needs none.
func (p Plan) openMedium(tables []Schema) (medium, *encoding, error) {
	switch p.setting.scheme {
	case inMemory:
		return nowhere{}, nil, nil
	case inFiles:
		encoding, err := newEncoding(tables)
		if err != nil {
			return nil, nil, err
		}
		opened, err := openFile(p.setting.place, p.kind, encoding, tables)
		return opened, encoding, err
	default:
		return nil, nil, p.setting.unsupported()
	}
}
