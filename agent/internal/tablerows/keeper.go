// Package tablerows lets an operator list and change the rows of lookup tables. It keeps the changes
// in a store, and lays them over the rows of the tables' files.
package tablerows

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/shrink"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

const (
	pollInterval = time.Second
	// morePause is how long stored changes wait for the next one that was announced.
	morePause = 2 * time.Second
)

// change is what stands in place of the file's rows of one key. With no rows, it is a tombstone.
type change struct {
	Table string      `cbor:"1,keyasint,omitzero"` // a tableID
	Scope string      `cbor:"2,keyasint,omitzero"`
	Match string      `cbor:"3,keyasint,omitzero"`
	Rows  []storedRow `cbor:"4,keyasint,omitzero"`
	Exact bool        `cbor:"5,keyasint,omitzero"` // Scope is a binary address realm, as it was given
}

type storedRow struct {
	Target           string `cbor:"1,keyasint,omitzero"`
	DestinationRealm string `cbor:"2,keyasint,omitzero"`
	AddressRealm     string `cbor:"3,keyasint,omitzero"`
}

// revision is put with every write to a table's changes, since a store does not announce deletions.
type revision struct {
	Table  string `cbor:"1,keyasint,omitzero"`
	Number uint64 `cbor:"2,keyasint,omitzero"`
}

func (c *change) key(k store.Key) store.Key { return k.Text(c.Table).Text(c.Scope).Text(c.Match) }

var (
	changes   = store.NewTable("changes", func(k store.Key, c *change) store.Key { return c.key(k) })
	revisions = store.NewTable("revisions", func(key store.Key, r *revision) store.Key { return key.Text(r.Table) })
)

// tableID has the kind in it, since the keys of one kind mean nothing to the other.
func tableID(rows *routing.Rows) string {
	return string(rows.Kind) + "/" + strings.ToLower(rows.Name)
}

// Keeper keeps a router's tables in step with a store. It reads only the store's last copy, so
// routing and reloads go on without etcd. It is safe for concurrent use.
type Keeper struct {
	plan   store.Plan
	store  *store.Store
	logger *slog.Logger
	files  *shrink.Guard
	router atomic.Pointer[routing.Router]
	isOpen atomic.Bool // store and files are set

	// mutex serializes changes, other nodes' changes and reloads.
	mutex     sync.Mutex
	applied   map[string]*appliedChanges // by tableID
	heldUntil time.Time                  // while more changes are expected
	changed   flow.Signal

	stop      context.CancelFunc
	following sync.WaitGroup
}

// appliedChanges is what a table was last given.
type appliedChanges struct {
	revision uint64
	keys     map[[2]string]realm.Key // by scope and match, so that a change does not parse all keys again
}

// ErrUnread is the error of any use of a table before its store has opened.
var ErrUnread = fmt.Errorf("the tables' changes cannot be read yet: %w", store.ErrUnavailable)

// New returns a keeper whose tables refuse every look-up until Open has succeeded.
func New(plan store.Plan, router *routing.Router, logger *slog.Logger) *Keeper {
	k := &Keeper{plan: plan, logger: logger, changed: flow.NewSignal()}
	router.SetUnread(true)
	k.router.Store(router)
	return k
}

// Open opens the store, with others' tables too, and lays its changes over the router's tables. It must not run
// beside a reload. ctx bounds the opening alone.
func (k *Keeper) Open(ctx context.Context, node wire.Identity, others ...store.Schema) (*store.Store, error) {
	opened, err := k.plan.Logging(k.logger).Open(ctx, append(others, changes, revisions, shrink.Table())...)
	if err != nil {
		return nil, err
	}
	k.store = opened
	router := k.router.Load()
	revisions.Watch(opened, func(*revision) { k.changed.Notify() })
	if err := k.moveTo(ctx, router, func() {}); err != nil {
		return nil, errors.Join(err, opened.Close())
	}
	k.guardFiles(ctx, node)
	ctx, k.stop = context.WithCancel(context.WithoutCancel(ctx))
	k.following.Go(func() { k.follow(ctx) })
	k.isOpen.Store(true)
	router.SetUnread(false)
	return opened, nil
}

// IsOpen reports whether Open has succeeded.
func (k *Keeper) IsOpen() bool { return k.isOpen.Load() }

// Close closes the store. The tables keep their rows.
func (k *Keeper) Close() error {
	if !k.IsOpen() {
		return nil
	}
	k.stop()
	k.following.Wait()
	k.files.Close()
	return k.store.Close()
}

// Health returns that of the store, which must be open.
func (k *Keeper) Health() store.Health { return k.store.Health() }

// Tables returns the tables, by name. Each follows its name through reloads.
func (k *Keeper) Tables() []dataset.Editable {
	var tables []dataset.Editable
	for _, rows := range k.router.Load().Tables() {
		tables = append(tables, &table{keeper: k, name: rows.Name, shape: shapeOf(rows.Kind)})
	}
	return tables
}

// MoveTo lays the changes over the next router's tables, and calls swap before any other change can be
// made. If it fails, it has not called swap.
func (k *Keeper) MoveTo(ctx context.Context, plan store.Plan, next *routing.Router, swap func()) error {
	if err := k.plan.NeedsRestartFor(plan); err != nil {
		return err
	}
	if !k.IsOpen() {
		next.SetUnread(true)
		swap()
		k.router.Store(next)
		return nil
	}
	if err := k.moveTo(ctx, next, swap); err != nil {
		return err
	}
	k.files.Accept(ctx, filesOf(next)...)
	return nil
}

func (k *Keeper) moveTo(ctx context.Context, next *routing.Router, swap func()) error {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("reading the tables' changes: %w", err)
	}
	from := k.store.LastCopy()
	applied := map[string]*appliedChanges{}
	for _, rows := range next.Tables() {
		applied[tableID(rows)] = &appliedChanges{}
		k.apply(from, next, rows, applied[tableID(rows)])
	}
	for each := range revisions.Scan(from, nil) {
		if applied[each.Table] != nil {
			continue
		}
		for range changes.Scan(from, store.Key(nil).Text(each.Table)) {
			kind, name, _ := strings.Cut(each.Table, "/")
			k.logger.Warn("changes are stored for a table that is not configured, and apply if it returns", "table", name, "kind", kind)
			break
		}
	}
	swap()
	k.applied = applied
	k.router.Store(next)
	return nil
}

// follow applies what other nodes write to a shared store. The store does not announce keys that were
// deleted from etcd by hand, so it also polls.
func (k *Keeper) follow(ctx context.Context) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	if !k.store.Shared() {
		ticker.Stop()
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-k.changed:
		case <-ticker.C:
		}
		k.mutex.Lock()
		if !time.Now().Before(k.heldUntil) {
			k.catchUp()
		}
		k.mutex.Unlock()
	}
}

// takeEffect follows a write, and needs the mutex. Applying costs as much as all of a table's changes, so an import
// that did it for each batch would be quadratic.
func (k *Keeper) takeEffect(more bool) {
	if more {
		k.heldUntil = time.Now().Add(morePause)
		time.AfterFunc(morePause, k.changed.Notify)
		return
	}
	k.heldUntil = time.Time{}
	k.catchUp()
}

// catchUp needs the mutex.
func (k *Keeper) catchUp() {
	from := k.store.LastCopy()
	router := k.router.Load()
	for _, rows := range router.Tables() {
		k.apply(from, router, rows, k.applied[tableID(rows)])
	}
}

// apply gives the table its stored changes, unless it has them.
func (k *Keeper) apply(from store.Reader, router *routing.Router, rows *routing.Rows, applied *appliedChanges) {
	id := store.Key(nil).Text(tableID(rows))
	var latest uint64
	if stored := revisions.Get(from, id); stored != nil {
		latest = stored.Number
	}
	if latest == applied.revision {
		return
	}
	keys := make(map[[2]string]realm.Key, len(applied.keys))
	entries := make([]realm.Entry, 0, len(rows.Changes)+1)
	for each := range changes.Scan(from, id) {
		for _, scope := range each.scopes(rows) {
			cells := [2]string{scope, each.Match}
			key, known := applied.keys[cells]
			if !known {
				problems := input.NewProblems()
				key = shapeOf(rows.Kind).parseKey(scope, each.Match, problems)
				if problems.Errors() > 0 {
					k.logger.Error("a stored change has a key that this version cannot read, and is left out", "table", rows.Name)
					continue
				}
			}
			keys[cells] = key
			if len(each.Rows) == 0 {
				entries = append(entries, realm.Entry{Key: key})
			}
			for _, row := range each.Rows {
				entries = append(entries, row.entry(key))
			}
		}
	}
	applied.revision, applied.keys = latest, keys
	if suspended := router.SetChanges(rows.Name, entries).Suspended; len(suspended) > len(rows.Suspended) {
		k.logger.Warn("rows that were added through the API are suspended, since their target is not configured",
			"table", rows.Name, "rows", len(suspended), "target", suspended[0].Target)
	}
}
