package simulation

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/nacf"
	"github.com/secant-dra/secant/internal/store/listing"
	"github.com/secant-dra/secant/wire/ne"
)

// feed is how a NACF learns who holds what.
type feed interface {
	// setting returns the feed's key and value in the NACF's entry, or "".
	setting() string
	// update brings the feed, and the NACF if it runs, up to truth.shownTo. It is called after each change to the map,
	// and before and after a start or a restore. renewed is the lease that has just been renewed, or nil.
	update(renewed *lease)
}

// feeds are those that a history chooses from, for each NACF.
var feeds = []func(*nacfNode) feed{
	func(n *nacfNode) feed { return &fileFeed{nacfNode: n} },
	func(n *nacfNode) feed { return callFeed{n} },
}

// fileFeed rewrites a bindings file, and reloads. A NACF reads it before it serves.
type fileFeed struct {
	*nacfNode
	written string
}

func (f *fileFeed) setting() string { return "bindings: " + f.name + ".csv" }

func (f *fileFeed) update(*lease) {
	text := "address,ports,logical_access_id,expires\n"
	for _, each := range f.truth.shownTo(f.nacfNode) {
		text += fmt.Sprintf("%s,%s,%s,%s\n", access.AddressCell(each.prefix), each.ports, each.line, listing.Time(each.expires))
	}
	if text == f.written {
		return
	}
	f.written, f.planned = text, nil
	f.writeFile(f.name+".csv", text)
	if running := f.running.Load(); running != nil {
		apply, err := running.Backend.(backend.Reloader).Prepare(f.plan())
		f.must(err)
		f.must(apply(f.t.Context()))
	}
}

// writeFile gives the file the fake clock's time.
func (w *world) writeFile(name, text string) {
	path := filepath.Join(w.folder, name)
	// Some file systems wait for the disk when a file is written over.
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		w.must(err)
	}
	w.must(os.WriteFile(path, []byte(text), 0o600))
	w.must(os.Chtimes(path, time.Time{}, time.Now()))
}

// callFeed is a program that binds by Go calls. After a restore the NACF reports its old bindings, until this corrects them.
type callFeed struct{ *nacfNode }

func (callFeed) setting() string { return "" }

func (f callFeed) update(renewed *lease) {
	if f.running.Load() == nil {
		return
	}
	control, wanted := f.control.Load(), f.truth.shownTo(f.nacfNode)
	for _, record := range f.records("bindings") {
		held := f.shareOfRecord(record)
		switch i := slices.IndexFunc(wanted, func(l *lease) bool { return l.share == held }); {
		case i < 0:
			f.call(func(ctx context.Context) error { return control.Unbind(ctx, held.address(), held.ports) })
		case wanted[i] != renewed && wanted[i].line == record["logical_access_id"] &&
			listing.Time(wanted[i].expires) == record["expires"]:
			wanted = slices.Delete(wanted, i, i+1)
		}
	}
	for _, each := range wanted {
		binding, expires := ne.Binding{Address: each.address(), Ports: each.ports, LogicalAccessID: each.line}, each.expires
		f.call(func(ctx context.Context) error {
			_, err := control.Bind(ctx, binding, expires)
			return err
		})
	}
}

// call returns once the change is stored, and does not wait for the CLF.
func (f callFeed) call(change func(context.Context) error) {
	f.network.inFlight.Go(func() {
		if err := change(f.lifetime); err != nil && !errors.Is(err, nacf.ErrUnacknowledged) {
			f.log.failf("a call to %s failed: %v", f.name, err)
		}
	})
	synctest.Wait()
}
