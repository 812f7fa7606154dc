package routing

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/wire"
)

// Rows is the rows of a table at one time: those of its file, and the changes laid over them.
type Rows struct {
	Name, File string
	Kind       TableKind
	Loaded     realm.Table    // the file's rows
	Overlay    *realm.Overlay // nil while there are no changes
	// Changes are those of Overlay. Suspended are the changes that name an unknown target.
	Changes, Suspended []realm.Entry

	addresses  *realm.AddressTable
	identities *realm.IdentityTable
	names      []realm.Target
	targets    []*target        // in the order of names
	rewrites   []*realm.Rewrite // likewise; nil for most
}

// Len returns the number of rows in effect.
func (r *Rows) Len() int {
	switch {
	case r.Overlay != nil:
		return r.Overlay.Len()
	case r.Loaded != nil:
		return r.Loaded.Len()
	default:
		return 0
	}
}

// ByAddress appends the rows that a route with this action takes from an address table.
func (r *Rows) ByAddress(key wire.AddressKey, action Action, rows []realm.Row) []realm.Row {
	switch {
	case r.Overlay == nil && action == Fanout:
		return r.addresses.Covering(key, rows)
	case r.Overlay == nil:
		return r.addresses.Narrowest(key, rows)
	case action == Fanout:
		return r.Overlay.Covering(key, rows)
	default:
		return r.Overlay.NarrowestAddress(key, rows)
	}
}

// ByUser appends the rows that a route takes from an identity table.
func (r *Rows) ByUser(key wire.UserKey, rows []realm.Row) []realm.Row {
	if r.Overlay == nil {
		return r.identities.Narrowest(key, rows)
	}
	return r.Overlay.NarrowestUser(key, rows)
}

// Tables returns the present rows of each table, by name.
func (r *Router) Tables() []*Rows {
	var all []*Rows
	for _, name := range slices.Sorted(maps.Keys(r.tables)) {
		all = append(all, r.tables[name].current.Load())
	}
	return all
}

// Table returns the present rows of a table, or nil.
func (r *Router) Table(name string) *Rows {
	if table := r.tables[strings.ToLower(name)]; table != nil {
		return table.current.Load()
	}
	return nil
}

// CheckTarget returns why a row cannot have this target, or nil.
func (r *Router) CheckTarget(name string) error {
	if r.groups[strings.ToLower(name)] != nil {
		return nil
	}
	if _, admitted := r.admits(wire.Identity(name)); admitted {
		return nil
	}
	return fmt.Errorf("%q is not a peer, backend or group%s", name, hint(name, slices.Concat(r.groupNames, r.serverNames)))
}

// SetChanges lays these changes over the file's rows, in place of any earlier ones, as realm.NewOverlay
// does. One with an unknown target is suspended: it hides no row. The table must exist.
func (r *Router) SetChanges(name string, changes []realm.Entry) *Rows {
	table := r.tables[strings.ToLower(name)]
	next := *table.file
	next.names, next.targets, next.rewrites = slices.Clip(next.names), slices.Clip(next.targets), slices.Clip(next.rewrites)
	resolved := map[string]*target{}
	for _, change := range changes {
		to, seen := resolved[change.Target]
		if !seen && change.Target != "" {
			to, _ = r.target(change.Target)
			resolved[change.Target] = to
		}
		if to == nil && change.Target != "" {
			next.Suspended = append(next.Suspended, change)
			continue
		}
		var rewrite *realm.Rewrite
		if change.Rewrite != (realm.Rewrite{}) {
			rewrite = new(change.Rewrite)
		}
		next.Changes, next.names = append(next.Changes, change), append(next.names, realm.Target{Name: change.Target})
		next.targets, next.rewrites = append(next.targets, to), append(next.rewrites, rewrite)
	}
	if len(next.Changes) > 0 {
		next.Overlay = realm.NewOverlay(next.Loaded, next.Changes)
	}
	table.current.Store(&next)
	return &next
}

func (r *Router) admits(identity wire.Identity) (Server, bool) {
	if node := r.nodes.find([]byte(identity)); node != nil && node.named {
		return node.server, true
	}
	if new(wire.Identity).UnmarshalText([]byte(identity)) != nil {
		return Server{}, false
	}
	return r.setting.Describe(identity)
}

// node returns the peer or backend with this name, which from now on outlasts its link, or nil if the
// configuration admits none.
func (r *Router) node(identity wire.Identity) *Node {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.pin(identity, true)
}

func (r *Router) pin(identity wire.Identity, withHop bool) *Node {
	if node := r.nodes.find([]byte(identity)); node != nil {
		node.pinned = true
		return node
	}
	server, admitted := r.admits(identity)
	if !admitted {
		return nil
	}
	node := newNode(server, true)
	// Requests may find the node once it is added, so its hop is set first.
	if withHop && !server.Via.Equal(identity) {
		node.hop = cmp.Or(r.pin(server.Via, false), node)
	}
	r.add(node)
	return node
}

func (r *Router) target(name string) (*target, error) {
	if group := r.groups[strings.ToLower(name)]; group != nil {
		return group, nil
	}
	if node := r.node(wire.Identity(name)); node != nil {
		return singleTarget(node), nil
	}
	return nil, r.CheckTarget(name)
}
