package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store/driver"
	"github.com/secant-dra/secant/internal/store/etcd"
	"github.com/secant-dra/secant/internal/store/file"
	"github.com/secant-dra/secant/internal/store/memory"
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

// EtcdOptions are the settings under `etcd`, beside a `store` that is in etcd.
type EtcdOptions = etcd.Options

// Plan is a setting that has been checked. Equal plans name one store. The zero value is memory.
type Plan struct {
	setting Setting // with its folder resolved
	kind    string
	etcd    etcd.Config
}

// Load checks the setting for a backend of this kind, and reports under the keys `store` and `etcd`.
// options is nil if `etcd` is left out. Load connects to nothing.
func (s Setting) Load(kind string, options *EtcdOptions, folder input.Folder, problems input.Problems) Plan {
	if options != nil && s.scheme != inEtcd {
		problems.Errorf("etcd", "has no use with the store %q: expected `store: %s`", s, etcdForm)
	}
	switch s.scheme {
	case inMemory:
		return Plan{}
	case inFiles:
		s.place = filepath.Clean(folder.Path(s.place))
		if info, err := os.Stat(s.place); err == nil && !info.IsDir() {
			problems.Errorf("store", "%s is a file: expected a folder", s.place)
		}
	case inEtcd:
		return Plan{setting: s, kind: kind, etcd: options.Load(folder, problems.Under("etcd"))}
	}
	return Plan{setting: s, kind: kind}
}

// WarnIfMemory warns that records will be lost. It is for a backend that has no other source of them.
func (s Setting) WarnIfMemory(problems input.Problems) {
	if s.scheme == inMemory {
		problems.Warnf("store", "records are kept in memory, and are lost when the agent stops")
	}
}

// Planner is a backend's plan that has a store.
type Planner interface{ StorePlan() Plan }

// Owner is a running backend that has a store.
type Owner interface{ StoreHealth() Health }

// NeedsRestartFor names the change that an open store cannot take, if there is one.
func (p Plan) NeedsRestartFor(next Plan) error {
	switch {
	case p.setting != next.setting:
		return errors.New("`store` has changed, which needs a restart")
	case p.etcd != next.etcd:
		return errors.New("`etcd` or its password has changed, which needs a restart")
	}
	return nil
}

// Overlaps reports whether two stores have a member of etcd in common, and one's prefix is or holds the other's.
func (p Plan) Overlaps(other Plan) bool {
	if p.setting.scheme != inEtcd || other.setting.scheme != inEtcd {
		return false
	}
	ours, ourPrefix := p.setting.cluster()
	theirs, theirPrefix := other.setting.cluster()
	return (strings.HasPrefix(ourPrefix, theirPrefix) || strings.HasPrefix(theirPrefix, ourPrefix)) &&
		slices.ContainsFunc(ours, func(member string) bool { return slices.Contains(theirs, member) })
}

// Shared reports whether other nodes can use the store too.
func (p Plan) Shared() bool { return p.setting.scheme == inEtcd }

// Timeout returns how long an operation may wait for etcd. It is zero for other stores.
func (p Plan) Timeout() time.Duration { return p.etcd.Timeout }

// Probe returns why a store in etcd cannot be opened now, without reading its records.
func (p Plan) Probe(ctx context.Context) error {
	members, prefix := p.setting.cluster()
	opened, err := etcd.Open(ctx, members, prefix, p.kind, p.etcd, slog.New(slog.DiscardHandler))
	if err != nil {
		return fmt.Errorf("opening the store %v: %w", p.setting, err)
	}
	return opened.Close()
}

// Unopened is the health of a store in etcd that has failed to open.
func Unopened(since time.Time, cause error) Health {
	return Health{Driver: Etcd, State: Unavailable, Since: since, Fault: etcd.FaultOf(cause), Cause: cause.Error()}
}

// Opener is a plan with a logger.
type Opener struct {
	plan   Plan
	logger *slog.Logger
}

// Logging has the store log each change of its state. logger may be nil.
func (p Plan) Logging(logger *slog.Logger) Opener {
	return Opener{p, cmp.Or(logger, slog.New(slog.DiscardHandler))}
}

type givenDriver struct{}

// WithDriver has a store that is opened under the context use this driver, whatever its plan. A simulation gives
// one to a backend, so that its records outlast it with no wait for a disk.
func WithDriver(ctx context.Context, given driver.Driver) context.Context {
	return context.WithValue(ctx, givenDriver{}, given)
}

// Open opens a store that logs nothing.
func (p Plan) Open(ctx context.Context, tables ...Schema) (*Store, error) {
	return p.Logging(nil).Open(ctx, tables...)
}

// Open opens the store with these tables. ctx bounds only the opening.
func (o Opener) Open(ctx context.Context, schemas ...Schema) (*Store, error) {
	if err := ctx.Err(); err != nil {
		return nil, fmt.Errorf("opening the store: %w", err)
	}
	var tables []anyTable
	for _, each := range schemas {
		tables = append(tables, each.untyped())
	}
	s, err := o.open(ctx, tables)
	switch {
	case err == nil:
		return s, nil
	case o.plan.setting.scheme == inEtcd:
		return nil, fmt.Errorf("opening the store %v: %w", o.plan.setting, err)
	default: // the file driver's errors have the path
		return nil, fmt.Errorf("opening the store: %w", err)
	}
}

func (o Opener) open(ctx context.Context, tables []anyTable) (*Store, error) {
	p := o.plan
	if given, ok := ctx.Value(givenDriver{}).(driver.Driver); ok {
		return start(ctx, given, limits{durable: true}, tables)
	}
	if p.setting.scheme == inMemory {
		return start(ctx, memory.Open(), limits{}, tables)
	}
	err := checkTables(tables)
	if err != nil {
		return nil, err
	}
	var opened driver.Driver
	limits := limits{durable: true}
	if p.setting.scheme == inFiles {
		opened, err = file.Open(p.setting.place, p.kind, o.logger.With("store", p.setting.String()))
	} else {
		members, prefix := p.setting.cluster()
		limits.maxRecord = etcd.MaxRecord
		opened, err = etcd.Open(ctx, members, prefix, p.kind, p.etcd, o.logger.With("store", p.setting.String()))
	}
	if err != nil {
		return nil, err
	}
	s, err := start(ctx, opened, limits, tables)
	if err != nil {
		return nil, errors.Join(err, opened.Close())
	}
	return s, nil
}
