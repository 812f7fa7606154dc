package nacf

import (
	"context"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/backend/nacf/internal/kea"
	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// leaseEnd says that an address is unbound though a file may show a lease. It outlasts the rows that told so,
// which Kea's cleanup drops. So an older lease in another file, on this node or another, does not come back.
type leaseEnd struct {
	Address   e2.Address    `cbor:"1,keyasint,omitzero"`
	Renewed   int64         `cbor:"2,keyasint,omitzero"` // of the lease that ended
	Line      string        `cbor:"3,keyasint,omitzero"`
	Node      wire.Identity `cbor:"4,keyasint,omitzero"`
	File      fileID        `cbor:"5,keyasint,omitzero"`
	Inherited uint64        `cbor:"6,keyasint,omitzero"` // as in leaseState
	Expires   time.Time     `cbor:"7,keyasint,omitzero"` // with the leases that it is about
}

var (
	leaseEndsByExpiry = store.NewIndex("expiry", func(k store.Key, e *leaseEnd) store.Key { return sweep.ExpiryKey(k, e.Expires) })
	leaseEnds         = store.NewTable("lease_ends", func(k store.Key, e *leaseEnd) store.Key {
		return addressKey(k, e.Address)
	}, leaseEndsByExpiry)
)

// outdates reports whether a lease is another file's, and is the one that ended or older. e may be nil.
func (e *leaseEnd) outdates(b *binding) bool {
	return e != nil && (e.Node != b.Node || e.File != b.File) &&
		(b.Renewed < e.Renewed || b.Renewed == e.Renewed && b.LogicalAccessID == e.Line)
}

// ownLeases yields the stored leases that this node answers for, in force or not.
func (f *keaSource) ownLeases(from store.Reader) iter.Seq[*binding] {
	return func(yield func(*binding) bool) {
		for _, table := range []*store.Table[binding]{outranked, bindings} {
			for held := range table.Scan(from, nil) {
				if held.Source == fromKea && (f.node == "" || held.Node == f.node) && !yield(held) {
					return
				}
			}
		}
	}
}

// recall gives a file that has not been read what the store has from it. That stands if the file is damaged or away.
func (f *keaSource) recall(file *leaseFile) {
	view := f.binder.records.LastCopy()
	file.leases = map[netip.Prefix]leaseState{}
	for end := range leaseEnds.Scan(view, nil) {
		if end.Inherited != 0 && end.File == file.id && addressrealm.Equal(end.Address.Realm, f.settings.realm) {
			file.leases[end.Address.Prefix] = leaseState{
				Lease:     kea.Lease{Prefix: end.Address.Prefix, Renewed: time.Unix(end.Renewed, 0), Expires: end.Expires, Held: true},
				inherited: end.Inherited, isAbsent: true,
			}
		}
	}
	for held := range f.ownLeases(view) {
		if held.File == file.id && addressrealm.Equal(held.Address.Realm, f.settings.realm) {
			file.leases[held.Address.Prefix] = leaseState{
				Lease:      kea.Lease{Prefix: held.Address.Prefix, Renewed: time.Unix(held.Renewed, 0), Expires: held.Expires, Held: true},
				storedLine: held.LogicalAccessID,
			}
		}
	}
}

// leaseChange is the latest that this node's files say of an address.
type leaseChange struct {
	*binding           // with no line, the address is unbound
	end      *leaseEnd // to store with that, or nil
}

// store writes what the files say of these addresses or, unless the source is synced, of all.
func (f *keaSource) store(ctx context.Context, touched map[netip.Prefix]bool) error {
	view, err := cluster.Fresh(ctx, f.binder.records)
	if err != nil {
		return err
	}
	var changes []leaseChange
	if !f.synced {
		for _, file := range f.files {
			for prefix := range file.leases {
				touched[prefix] = true
			}
		}
		changes = f.unlisted(view, touched)
	}
	now := time.Now()
	for prefix := range touched {
		if change := f.changeOf(view, prefix, now); change.changesBinding(view) || change.changesEnd(view) {
			changes = append(changes, change)
		}
	}
	return sweep.Each(ctx, f.binder.records, changes, func(tx *store.Tx, change leaseChange) {
		if change.changesEnd(tx) {
			leaseEnds.Put(tx, change.end)
		}
		switch {
		case !change.changesBinding(tx):
		case change.LogicalAccessID == "":
			f.binder.withdraw(tx, change.binding)
		default:
			leaseEnds.Delete(tx, &leaseEnd{Address: change.Address})
			f.binder.bind(tx, change.binding)
		}
	})
}

// unlisted returns the end of each stored lease that is no file's.
func (f *keaSource) unlisted(from store.Reader, listed map[netip.Prefix]bool) (ends []leaseChange) {
	anyFault := slices.ContainsFunc(f.files, func(file *leaseFile) bool { return !file.wasRead || file.lacksHeader() })
	for held := range f.ownLeases(from) {
		mayBeListed := listed[held.Address.Prefix] || held.File == 0 && anyFault
		if !mayBeListed || !addressrealm.Equal(held.Address.Realm, f.settings.realm) {
			ended := *held
			ended.LogicalAccessID, ended.Node = "", f.node
			ends = append(ends, leaseChange{binding: &ended})
		}
	}
	return ends
}

func (f *keaSource) changeOf(from store.Reader, prefix netip.Prefix, now time.Time) leaseChange {
	var newest leaseState
	var in fileID
	var matter []time.Time // the expiries of the leases that an end must keep unbound
	for _, file := range f.files {
		each, ok := file.leases[prefix]
		if ok && (in == 0 || each.outdates(newest)) {
			newest, in = each, file.id
		}
		if each.isLive(now) && (len(f.files) > 1 && each.line(f.settings.template) != "" || each.inherited != 0) {
			matter = append(matter, each.Expires)
		}
	}
	address, line := e2.Address{Prefix: prefix, Realm: f.settings.realm}, newest.line(f.settings.template)
	change := leaseChange{binding: &binding{
		Binding: ne.Binding{Address: address}, Source: fromKea, Node: f.node, File: in, Renewed: newest.Renewed.Unix(),
	}}
	if newest.isLive(now) && line != "" {
		change.LogicalAccessID, change.Granted, change.Expires = line, newest.Renewed, newest.Expires
		return change
	}
	// Another node's file may lag, and still have what this one ends.
	if held := bindingFrom(from, fromKea, change.Binding); f.node != "" && change.changesBinding(from) {
		matter = append(matter, held.Expires)
	}
	if len(matter) > 0 {
		change.end = &leaseEnd{Address: address, Renewed: change.Renewed, Node: f.node, File: in, Inherited: newest.inherited}
		if !newest.isAbsent {
			change.end.Line = line
		}
		if !slices.ContainsFunc(matter, time.Time.IsZero) {
			change.end.Expires = slices.MaxFunc(matter, time.Time.Compare)
		}
	}
	return change
}

// changesBinding reports whether the change is news to the store. The files of other nodes may be copies of these that
// lag or lead, or have other pools. So among nodes the latest renewal stands whoever saw it, and a node ends a lease
// only if its own files have had that renewal.
func (c leaseChange) changesBinding(from store.Reader) bool {
	held, isShared := bindingFrom(from, fromKea, c.Binding), c.Node != ""
	switch {
	case held != nil && isShared && held.Renewed > c.Renewed:
		return false
	case c.LogicalAccessID == "":
		return held != nil
	case held == nil:
		return !leaseEnds.Get(from, addressKey(nil, c.Address)).outdates(c.binding)
	default:
		return !c.repeats(held) || held.Node == c.Node && held.File != c.File
	}
}

func (c leaseChange) changesEnd(from store.Reader) bool {
	if c.end == nil {
		return false
	}
	stored := leaseEnds.Get(from, addressKey(nil, c.Address))
	return stored == nil || stored.Renewed < c.end.Renewed || stored.Renewed == c.end.Renewed && stored.Inherited < c.end.Inherited
}
