package nacf

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"log/slog"
	"maps"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/backend/nacf/internal/kea"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
)

// guardedLeases is the number from which a file that loses over half of them at once is taken for damaged.
const guardedLeases = 100

// fileID is a checksum of a lease file's path. It is zero in a lease that an earlier release stored.
type fileID uint32

// leaseFile is one followed file, with those of Kea's cleanup.
type leaseFile struct {
	kea.Follower
	id       fileID
	logger   *slog.Logger
	bound    *store.Sum
	settings leaseSettings

	leases map[netip.Prefix]leaseState
	// lost has the addresses whose latest rows a damaged file lacks, each with when that ceases to matter.
	lost   map[netip.Prefix]time.Time
	pruned time.Time

	wasRead  bool
	isDue    bool   // all of it is to be read again
	failure  string // why the last poll could not read it
	excused  bool   // a forced reload has accepted the lack of a header
	lastNews time.Time
	lineless int // rows that name no line, since it was last read whole

	// These keep the log from repeating itself.
	pending, logged string
	hinted          bool
}

func newLeaseFile(path string, records *store.Store, logger *slog.Logger) *leaseFile {
	absolute, _ := filepath.Abs(path)
	id := max(1, fileID(crc32.ChecksumIEEE([]byte(cmp.Or(absolute, path)))))
	badRow := func(file string, line int, cause error) {
		logger.Warn("bad row in a Kea lease file", slog.String("file", file), slog.Int("line", line), slog.Any("error", cause))
	}
	return &leaseFile{
		Follower: kea.Follower{Path: path, BadRow: badRow}, id: id, logger: logger.With(slog.String("file", path)),
		bound: countBindings(records, func(b *binding) bool { return b.File == id }),
	}
}

func (f *leaseFile) reload(settings leaseSettings) { f.settings, f.isDue = settings, true }

func (f *leaseFile) close() {
	f.Close()
	f.bound.Stop()
}

// poll reads the new rows, and marks their addresses. It reports whether it has read the whole file instead.
// While the file cannot be read, its leases stand until they expire.
func (f *leaseFile) poll(touched map[netip.Prefix]bool) (whole bool) {
	now := time.Now()
	continues := f.Follow(func(row kea.Lease) {
		known := f.leases[row.Prefix]
		if _, isLost := f.lost[row.Prefix]; isLost && known.follows(row) {
			return // a copy of the file is being put back
		}
		delete(f.lost, row.Prefix)
		f.leases[row.Prefix], touched[row.Prefix], f.lastNews = known.then(row), true, now
		f.lineless += f.countLineless(f.leases[row.Prefix], now)
	})
	if !continues || f.isDue {
		err := f.readAll(now)
		f.failure, f.isDue, whole = "", err != nil, err == nil
		if err != nil {
			f.failure = kea.Cause(err)
		}
		f.settings.isForced = false
	}
	if now.Sub(f.pruned).Abs() >= sweepInterval {
		maps.DeleteFunc(f.lost, func(_ netip.Prefix, until time.Time) bool { return sweep.HasPassed(until, now) })
		f.pruned = now
	}
	f.logState()
	return whole
}

func (f *leaseFile) readAll(now time.Time) error {
	read, lineless, latest := map[netip.Prefix]leaseState{}, 0, time.Time{}
	looksCut, err := f.ReadAll(func(row kea.Lease) {
		read[row.Prefix] = read[row.Prefix].then(row)
		lineless += f.countLineless(read[row.Prefix], now)
		if row.Renewed.After(latest) && !row.Renewed.After(now) {
			latest = row.Renewed
		}
	})
	if err != nil {
		return err
	}
	if latest.After(f.lastNews) {
		f.lastNews = latest
	}
	f.replace(read, looksCut, now)
	f.wasRead, f.lineless = true, lineless
	f.excused = f.Headerless != "" && (f.excused || f.settings.isForced)
	return nil
}

// lacksHeader reports a fault that Kea never mends by itself, since its cleanup fails on such a file.
func (f *leaseFile) lacksHeader() bool { return f.Headerless != "" && !f.excused }

// replace takes what a whole read has found. What a damaged file lacks is not news, so there the known lease stands.
func (f *leaseFile) replace(read map[netip.Prefix]leaseState, looksCut bool, now time.Time) {
	isDamaged := !f.settings.isForced && (looksCut || len(f.lost) > 0 || f.losesMostIn(read, now))
	lost := map[netip.Prefix]time.Time{}
	for prefix, known := range f.leases {
		row, isListed := read[prefix]
		// Two moves within a second have the same time, so only a cut tells which came first.
		_, wasLost := f.lost[prefix]
		hasLostMove := (looksCut || wasLost) && known.Renewed.Equal(row.Renewed) && known.storedLine == "" && known.Relay != row.Relay
		isBehind := isDamaged && !known.isAbsent && (known.follows(row.Lease) || hasLostMove)
		switch {
		case isBehind && known.isLive(now):
			read[prefix], lost[prefix] = known, known.Expires
		case isBehind && row.isLive(now):
			read[prefix], lost[prefix] = known, row.Expires
		case !isListed:
			known.isAbsent, known.Held, known.Deleted, known.inherited = true, false, true, 0
			read[prefix] = known
		case row.inherited == 0:
			// Kea's cleanup drops the rows that showed it.
			row.inherited = known.then(row.Lease).inherited
			read[prefix] = row
		}
	}
	f.leases, f.lost = read, lost
}

func (f *leaseFile) losesMostIn(read map[netip.Prefix]leaseState, now time.Time) bool {
	var live, absent int
	for prefix, known := range f.leases {
		if known.isLive(now) {
			live++
			if !read[prefix].Prefix.IsValid() {
				absent++
			}
		}
	}
	return live >= guardedLeases && 2*absent > live
}

// forgetAbsent drops the leases that the file no longer has, once their ends are stored.
func (f *leaseFile) forgetAbsent() {
	if f.wasRead {
		maps.DeleteFunc(f.leases, func(_ netip.Prefix, each leaseState) bool { return each.isAbsent })
	}
}

// countLineless returns one for a lease that a client holds on no known line, and logs the first.
func (f *leaseFile) countLineless(each leaseState, now time.Time) int {
	if !each.isLive(now) || each.line(f.settings.template) != "" {
		return 0
	}
	if !f.hinted {
		f.hinted = true
		f.logger.Warn("a lease names no line, or only its last holder's, so it and any like it are not bound: " +
			"check the relay's options, and Kea's store-extended-info")
	}
	return 1
}

func (f *leaseFile) state() dataset.Source {
	state := dataset.Source{
		Name: "kea", File: f.Path, State: dataset.SourceFaulty, Cause: f.failure,
		LastNews: f.lastNews, Records: f.bound.Value(), Skipped: f.Skipped + f.lineless,
	}
	switch {
	case !f.wasRead:
		state.State = dataset.SourceUnread
	case f.failure != "":
	case len(f.lost) > 0:
		state.Cause = fmt.Sprintf("the file is cut short, and lacks the latest rows of %d leases: "+
			"put it back, or accept it with `secant reload --force`", len(f.lost))
	case f.lacksHeader():
		state.Cause = f.Headerless + " has lost its header, and perhaps rows, and Kea cannot clean it up: " +
			"put the header back and reload, or accept it with `secant reload --force`"
	default:
		state.State = dataset.SourceOK
	}
	return state
}

// logState logs a fault that has outlasted one poll, as Kea's own rotation does not, and its end.
func (f *leaseFile) logState() {
	state := f.state()
	kind := f.failure // the number of lost leases is no new fault
	if state.State != dataset.SourceOK {
		kind = cmp.Or(kind, "damaged")
	}
	isSteady := kind == f.pending || !f.wasRead
	f.pending = kind
	switch {
	case kind == f.logged || !isSteady:
		return
	case kind == "":
		f.logger.Info("a Kea lease file is sound again")
	case f.failure != "":
		f.logger.Warn("cannot read a Kea lease file; will retry, and its leases stand", slog.String("error", state.Cause))
	default:
		f.logger.Warn("a Kea lease file is damaged; its leases stand", slog.String("error", state.Cause))
	}
	f.logged = kind
}
