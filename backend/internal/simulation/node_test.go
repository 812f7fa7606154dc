package simulation

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/driver"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// node is a machine that runs one backend, or the AF.
type node struct {
	*world
	name    string
	origin  wire.Origin
	options backend.Options
	planned backend.Plan // nil until it is loaded, and once its files have changed
	disk    *disk
	running atomic.Pointer[process] // nil while it is down
	linked  atomic.Bool             // to the CLF
	isCut   bool                    // its link stays down
}

// process is a backend from its start to its kill. It does for the backend what the agent does for one that it hosts.
type process struct {
	backend.Backend
	origin   wire.Origin
	roles    []backend.Role
	link     backend.Link // as its peers see it
	lifetime context.Context
	stop     context.CancelFunc
	serving  sync.WaitGroup

	mutex    sync.Mutex
	lastDone map[netip.Prefix]chan struct{} // of the ordered requests about each address
	answers  map[requestID]wire.Frame
}

type requestID struct {
	session  string
	endToEnd wire.EndToEnd
}

func idOf(request *wire.Request) requestID {
	return requestID{string(request.SessionID()), request.Frame.EndToEnd()}
}

func (n *node) plan() backend.Plan {
	site := backend.Site{Origin: n.origin, Folder: n.folder, Dictionary: codec.Standard(), Problems: backend.NewProblems()}
	plan := n.options.Load(site)
	if problems := input.Problems(site.Problems); problems.Errors() > 0 {
		n.t.Fatal(problems.All())
	}
	return plan
}

func (n *node) newProcess() *process {
	p := &process{
		origin: n.origin, link: backend.Link{Name: string(n.origin.Host), State: backend.StateID(base.StateID(time.Now()))},
		lastDone: map[netip.Prefix]chan struct{}{}, answers: map[requestID]wire.Frame{},
	}
	p.lifetime, p.stop = context.WithCancel(context.Background())
	return p
}

// open starts the backend on the node's disk.
func (n *node) open() {
	if n.planned == nil {
		n.planned = n.plan()
	}
	p := n.newProcess()
	opened, err := n.planned.Open(store.WithDriver(p.lifetime, n.disk), n.hostFor(p))
	n.must(err)
	p.Backend, p.roles = opened, n.planned.Roles()
	n.running.Store(p)
}

func (n *node) hostFor(p *process) backend.Host {
	from := sender{n, p}
	return backend.Host{
		Agent: agentOrigin, Logger: slog.New(slog.DiscardHandler), Send: from.send, Ask: from.ask, Reaches: from.reaches,
	}
}

// kill keeps nothing that the backend writes or sends while it closes.
func (n *node) kill() {
	p := n.running.Swap(nil)
	if p == nil {
		return
	}
	p.mutex.Lock()
	p.stop()
	p.mutex.Unlock()
	n.disk = n.disk.clone()
	n.relink()
	p.serving.Wait()
	n.must(p.Close())
}

func (n *node) backUp() []byte {
	var backup bytes.Buffer
	n.must(n.running.Load().Backend.(dataset.Archiver).Backup(n.t.Context(), &backup))
	return backup.Bytes()
}

func (n *node) restore(backup []byte) {
	n.must(n.running.Load().Backend.(dataset.Archiver).Restore(n.t.Context(), bytes.NewReader(backup)))
}

func (n *node) records(set string) []dataset.Record {
	sets := n.running.Load().Backend.(dataset.Holder).Datasets()
	i := slices.IndexFunc(sets, func(each dataset.Set) bool { return each.Describe().Name == set })
	page, err := sets[i].List(n.t.Context(), dataset.Query{Limit: 100})
	n.must(err)
	return page.Records
}

// serve returns the answer, or nil if the process was killed first. Ordered requests about one address are served as they
// arrived, and a retransmission of one gets the earlier answer.
func (p *process) serve(request *backend.Request, log *trace) wire.Frame {
	isOrdered := slices.ContainsFunc(p.roles, func(role backend.Role) bool {
		return role.Ordered && role.Application == request.Frame.Application() && role.Command == request.Frame.Command()
	})
	p.mutex.Lock()
	if p.lifetime.Err() != nil {
		p.mutex.Unlock()
		return nil
	}
	p.serving.Add(1)
	defer p.serving.Done()
	var answer wire.Frame
	if isOrdered {
		key, _ := request.AddressKey()
		earlier, done := p.lastDone[key.Prefix], make(chan struct{})
		p.lastDone[key.Prefix] = done
		defer close(done)
		if earlier != nil {
			p.mutex.Unlock()
			<-earlier
			p.mutex.Lock()
		}
		answer = p.answers[idOf(&request.Request)]
	}
	p.mutex.Unlock()

	var err error
	if answer == nil {
		answer, err = p.Serve(p.lifetime, request)
	}
	refusal, isRefusal := errors.AsType[*wire.Error](err)
	switch {
	case p.lifetime.Err() != nil:
		return nil
	case isRefusal:
		answer = request.Refuse(nil, p.origin, refusal)
	case err != nil:
		log.failf("%s failed a request: %v", p.origin.Host, err)
		return nil
	}
	if result := answer.Result(); isOrdered && (result.IsSuccess() || result.Is(wire.UserUnknown)) {
		p.mutex.Lock()
		p.answers[idOf(&request.Request)] = answer
		p.mutex.Unlock()
	}
	return slices.Clone(answer)
}

// disk is a store's driver that outlasts a process, and never waits.
type disk struct {
	mutex    sync.Mutex
	records  map[place][]byte
	sequence uint64
}

type place struct{ table, key string }

func newDisk() *disk { return &disk{records: map[place][]byte{}} }

func (d *disk) clone() *disk {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	return &disk{records: maps.Clone(d.records), sequence: d.sequence}
}

func (d *disk) Load(_ context.Context, replica driver.Replica) error {
	return replica.Replace(func(put driver.Put) (uint64, error) {
		for at, value := range d.records {
			if _, err := put(at.table, nil, value); err != nil {
				return 0, err
			}
		}
		return d.sequence, nil
	})
}

func (d *disk) Commit(_ context.Context, changes []driver.Change, sequence uint64) error {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for _, each := range changes {
		if at := (place{each.Table, string(each.Key)}); each.Value == nil {
			delete(d.records, at)
		} else {
			d.records[at] = slices.Clone(each.Value)
		}
	}
	d.sequence = sequence
	return nil
}

func (*disk) Health() driver.Health { return driver.Health{Driver: driver.File, State: driver.OK} }
func (*disk) Close() error          { return nil }
