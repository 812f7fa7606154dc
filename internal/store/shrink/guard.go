package shrink

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
)

// retryInterval is how soon a count is stored again after a failure, or after another node's restore.
const retryInterval = 10 * time.Second

// count is the size of the file that a node last accepted.
type count struct {
	Key     string        `cbor:"1,keyasint,omitzero"`
	Node    wire.Identity `cbor:"2,keyasint,omitzero"` // empty unless the store is shared
	Rows    int           `cbor:"3,keyasint,omitzero"`
	Unended bool          `cbor:"4,keyasint,omitzero"`
}

func (c *count) key(k store.Key) store.Key { return k.Text(c.Key).Text(string(c.Node)) }

var counts = store.NewTable("row_counts", func(k store.Key, c *count) store.Key { return c.key(k) })

// Table is to be opened with the store of a Guard.
func Table() store.Schema { return counts }

// Guard knows the files of one backend, or those of the tables. It is safe for concurrent use.
type Guard struct {
	records *store.Store
	owner   wire.Identity
	node    wire.Identity
	logger  *slog.Logger

	mutex sync.Mutex
	files map[string]*guarded // by key; replaced whole

	changed flow.Signal
	stop    context.CancelFunc
	saving  sync.WaitGroup
}

// guarded is a file in effect. While it is faulty, accepted is the count of an earlier one.
type guarded struct {
	accepted count
	source   dataset.Source
}

// Options say whose files a Guard has.
type Options struct {
	Records *store.Store
	Owner   wire.Identity // the backend, if any
	Node    wire.Identity // the agent
	Logger  *slog.Logger
}

// Open compares the files that a start has read with the stored counts. ctx bounds the opening alone.
func Open(ctx context.Context, options Options, files ...File) *Guard {
	g := &Guard{
		records: options.Records, owner: options.Owner, logger: options.Logger,
		files: map[string]*guarded{}, changed: flow.NewSignal(),
	}
	if g.records.Shared() {
		g.node = options.Node.Fold()
	}
	for _, file := range files {
		held, before := g.accepting(file), g.stored(g.records.LastCopy(), file.Key)
		g.files[file.Key] = held
		if before == nil {
			continue
		}
		switch loss := file.lossSince(before.Rows); {
		case loss != "":
			held.accepted.Rows, held.accepted.Unended = before.Rows, before.Unended
			held.source.State, held.source.Cause = dataset.SourceFaulty, loss+": "+remedy
			g.logger.Error(held.source.Cause, "key", file.Key, "file", file.Path)
		case before.Rows > 0 && file.Rows == 0:
			g.logger.Warn(file.change(before.Rows), "key", file.Key, "file", file.Path)
		case file.Unended && !before.Unended:
			g.logger.Warn(unended, "key", file.Key, "file", file.Path)
		}
	}
	g.save(ctx)
	ctx, g.stop = context.WithCancel(context.WithoutCancel(ctx))
	g.saving.Go(func() { g.keepSaved(ctx) })
	return g
}

// Close comes before that of the store.
func (g *Guard) Close() {
	g.stop()
	g.saving.Wait()
}

func (g *Guard) accepting(file File) *guarded {
	return &guarded{
		accepted: count{Key: file.Key, Node: g.node, Rows: file.Rows, Unended: file.Unended},
		source: dataset.Source{
			Name: file.Key, File: file.Path, State: dataset.SourceOK, LastNews: time.Now(),
			Records: file.Rows - file.Skipped - file.Expired, Skipped: file.Skipped,
		},
	}
}

// stored returns this node's count, or nil. A new node takes the smallest of the others', since its file would lead.
func (g *Guard) stored(from store.Reader, key string) (found *count) {
	for each := range counts.Scan(from, store.Key(nil).Text(key)) {
		if each.Node == g.node {
			return each
		}
		if found == nil || each.Rows < found.Rows {
			found = each
		}
	}
	return found
}

// Accept puts the files of a reload, which have passed its Review, in place of all others. It never waits for etcd.
func (g *Guard) Accept(ctx context.Context, files ...File) {
	next := map[string]*guarded{}
	for _, file := range files {
		next[file.Key] = g.accepting(file)
	}
	g.mutex.Lock()
	g.files = next
	g.mutex.Unlock()
	g.Save(ctx)
}

// Save stores the counts again, as a restore needs. It never waits for etcd.
func (g *Guard) Save(ctx context.Context) {
	if g.records.Shared() {
		g.changed.Notify()
	} else {
		g.save(ctx)
	}
}

// IsFaulty reports whether the file lacks rows that it probably ought to have.
func (g *Guard) IsFaulty(key string) bool {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	return g.files[key] != nil && g.files[key].source.State == dataset.SourceFaulty
}

// Sources returns the state of the file with this key, or nothing if it is sound that there is no such file.
func (g *Guard) Sources(key string) []dataset.Source {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	held := g.files[key]
	if held == nil || held.source.File == "" && held.source.State == dataset.SourceOK {
		return nil
	}
	return []dataset.Source{held.source}
}

func (g *Guard) keepSaved(ctx context.Context) {
	ticker := time.NewTicker(retryInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-g.changed:
		case <-ticker.C:
		}
		g.save(ctx)
	}
}

// save writes only if a count differs. The store itself reports that it cannot be written.
func (g *Guard) save(ctx context.Context) {
	if put, gone := g.unsaved(g.records.LastCopy()); len(put)+len(gone) == 0 {
		return
	}
	err := g.records.Write(ctx, func(tx *store.Tx) error {
		put, gone := g.unsaved(tx)
		for _, each := range put {
			counts.Put(tx, each)
		}
		for _, each := range gone {
			counts.Delete(tx, each)
		}
		return nil
	})
	if err != nil {
		g.logger.Debug("cannot store the files' numbers of rows; will retry", "error", err)
	}
}

// unsaved returns the counts to put and to delete. A zero is stored only to outweigh an earlier count, or another node's.
func (g *Guard) unsaved(from store.Reader) (put, gone []*count) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	for _, held := range g.files {
		before := g.stored(from, held.accepted.Key)
		if before == nil && held.accepted.Rows > 0 || before != nil && *before != held.accepted {
			put = append(put, new(held.accepted))
		}
	}
	for stored := range counts.Scan(from, nil) {
		if stored.Node == g.node && g.files[stored.Key] == nil {
			gone = append(gone, stored)
		}
	}
	return put, gone
}
