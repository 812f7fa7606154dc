package routing

import (
	"hash/maphash"
	"iter"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/secant-dra/secant/wire"
)

// directory finds nodes by name and by realm. Readers take no lock.
type directory struct {
	mutex  sync.Mutex // held by writers
	nodes  nameIndex[Node]
	realms nameIndex[realmNodes]
	// withOrigins are the nodes that may speak for other hosts. The list is replaced whole.
	withOrigins atomic.Pointer[[]*Node]
}

// rank orders the nodes of a realm when no route chooses among them.
type rank int

const (
	backends rank = iota
	dialled
	diallingIn
	ranks
)

// realmNodes is never changed once it is in the directory.
type realmNodes struct {
	ranked   [ranks][]*Node
	rotation *atomic.Uint64
}

func (n *Node) rank() rank {
	switch {
	case n.isBackend():
		return backends
	case n.server.Dialled || n.server.Via != "":
		return dialled
	default:
		return diallingIn
	}
}

// Opened records that a link to a peer or backend has opened.
func (r *Router) Opened(status Status) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	node := r.nodes.find([]byte(status.Origin.Host))
	if node == nil {
		server, _ := r.setting.Describe(status.Origin.Host)
		node = newNode(server, false)
		node.status.Store(&status)
		r.add(node)
		return
	}
	before := node.realms()
	node.status.Store(&status)
	r.relist(node, before, node.realms())
}

// Closed records that the link has closed. A node that the configuration names keeps its realm and
// applications; any other is forgotten.
func (r *Router) Closed(identity wire.Identity, link Link) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	node := r.nodes.find([]byte(identity))
	if node == nil {
		return
	}
	status := node.status.Load()
	if status == nil || status.Link != link {
		return
	}
	node.status.Store(&Status{Origin: status.Origin, Applications: status.Applications})
	if !node.named && !node.pinned {
		r.relist(node, node.realms(), nil)
		r.nodes.set(string(identity), nil)
		if len(node.server.Origins) > 0 {
			r.withOrigins.Store(new(slices.DeleteFunc(slices.Clone(*r.withOrigins.Load()), func(n *Node) bool { return n == node })))
		}
	}
}

// Inherit takes over what an earlier router knows of the links. No link may open or close meanwhile.
func (r *Router) Inherit(earlier *Router) {
	for node := range earlier.nodes.all() {
		status := node.status.Load()
		if status != nil && (status.Link != nil || r.nodes.find([]byte(status.Origin.Host)) != nil) {
			r.Opened(*status)
		}
	}
}

func (d *directory) add(node *Node) {
	d.nodes.set(string(node.server.Identity), node)
	d.relist(node, nil, node.realms())
	if len(node.server.Origins) > 0 {
		d.withOrigins.Store(new(append(valueOr(d.withOrigins.Load(), nil), node)))
	}
}

func (d *directory) relist(node *Node, before, after []wire.Realm) {
	for _, realm := range after {
		if !slices.Contains(before, realm) {
			// Readers of the old list never look past its length, so it may share its storage.
			d.editRealm(realm, node.rank(), func(nodes []*Node) []*Node { return append(nodes, node) })
		}
	}
	for _, realm := range before {
		if !slices.Contains(after, realm) {
			d.editRealm(realm, node.rank(), func(nodes []*Node) []*Node {
				return slices.DeleteFunc(slices.Clone(nodes), func(other *Node) bool { return other == node })
			})
		}
	}
}

func (d *directory) editRealm(realm wire.Realm, rank rank, edit func([]*Node) []*Node) {
	edited := new(valueOr(d.realms.find([]byte(realm)), realmNodes{rotation: new(atomic.Uint64)}))
	edited.ranked[rank] = edit(edited.ranked[rank])
	if !slices.ContainsFunc(edited.ranked[:], func(nodes []*Node) bool { return len(nodes) > 0 }) {
		edited = nil
	}
	d.realms.set(string(realm), edited)
}

// nameIndex maps names, without case, to values. A write copies one shard, so that thousands of links
// can come and go cheaply; writers need a lock.
type nameIndex[V Node | realmNodes] struct {
	seed   maphash.Seed
	shards [256]atomic.Pointer[map[string]*V]
	// unshared is set while nobody else reads the index, so that a write need not copy.
	unshared bool
}

func (x *nameIndex[V]) shard(folded []byte) *atomic.Pointer[map[string]*V] {
	return &x.shards[maphash.Bytes(x.seed, folded)%uint64(len(x.shards))]
}

func (x *nameIndex[V]) find(name []byte) *V {
	if len(name) > wire.MaxNameLength {
		return nil
	}
	var storage [wire.MaxNameLength]byte
	folded := wire.AppendFold(storage[:0], name)
	return valueOr(x.shard(folded).Load(), nil)[string(folded)]
}

func (x *nameIndex[V]) all() iter.Seq[*V] {
	return func(yield func(*V) bool) {
		for i := range x.shards {
			for _, value := range valueOr(x.shards[i].Load(), nil) {
				if !yield(value) {
					return
				}
			}
		}
	}
}

// set removes the name if value is nil.
func (x *nameIndex[V]) set(name string, value *V) {
	folded := wire.AppendFold(nil, name)
	shard := x.shard(folded)
	edited := valueOr(shard.Load(), map[string]*V{})
	if !x.unshared {
		edited = maps.Clone(edited)
	}
	if value == nil {
		delete(edited, string(folded))
	} else {
		edited[string(folded)] = value
	}
	shard.Store(&edited)
}

// Named yields each peer and backend that the configuration or a table names, with what it says of them.
func (r *Router) Named() iter.Seq2[wire.Origin, Server] {
	return func(yield func(wire.Origin, Server) bool) {
		for node := range r.nodes.all() {
			if node.named && !yield(node.Origin(), node.server) {
				return
			}
		}
	}
}

// Reachable reports whether a request can be sent to this peer or backend now.
func (r *Router) Reachable(identity wire.Identity) bool {
	node := r.peer([]byte(identity))
	return node != nil && node.link() != nil
}
