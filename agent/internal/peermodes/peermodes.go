// Package peermodes keeps in a store which peers are drained or disabled, so that they stay so after a restart.
package peermodes

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/wire"
)

// retryInterval is how soon the modes are stored again after a failure, or after etcd has lost them.
const retryInterval = 5 * time.Second

// record is the mode of a peer that is not enabled.
type record struct {
	Node wire.Identity `cbor:"1,keyasint,omitzero"` // folded; empty unless the store is shared
	Peer wire.Identity `cbor:"2,keyasint,omitzero"` // folded
	Mode peers.Mode    `cbor:"3,keyasint,omitzero"`
}

var records = store.NewTable("peer_modes", func(k store.Key, r *record) store.Key {
	return k.Text(string(r.Node)).Text(string(r.Peer))
})

// Table is to be opened with the store.
func Table() store.Schema { return records }

// Keeper makes the store follow a manager's modes. It is safe for concurrent use.
type Keeper struct {
	node    wire.Identity
	logger  *slog.Logger
	changed flow.Signal

	mutex   sync.Mutex
	manager *peers.Manager
	store   *store.Store           // nil until Open, and if it would not outlast a restart
	setNow  map[wire.Identity]bool // before Open, and so later than what is stored; nil after it

	stop   context.CancelFunc
	saving sync.WaitGroup
}

// New returns the keeper of the agent with this identity.
func New(node wire.Identity, logger *slog.Logger) *Keeper {
	return &Keeper{
		node: node.Fold(), logger: logger, changed: flow.NewSignal(), setNow: map[wire.Identity]bool{}, stop: func() {},
	}
}

// Open gives the peers their stored modes. ctx bounds the opening alone.
func (k *Keeper) Open(ctx context.Context, manager *peers.Manager, opened *store.Store) {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	setNow := k.setNow
	k.setNow = nil
	if !opened.Durable() {
		return
	}
	if !opened.Shared() {
		k.node = ""
	}
	k.manager, k.store = manager, opened
	for each := range records.Scan(opened.LastCopy(), store.Key(nil).Text(string(k.node))) {
		if !setNow[each.Peer] {
			_ = manager.SetMode(each.Peer, each.Mode) // a peer that is no longer configured loses its mode
		}
	}
	ctx, k.stop = context.WithCancel(context.WithoutCancel(ctx))
	k.saving.Go(func() { k.keepSaved(ctx) })
}

// Close comes before that of the store and the manager, and never beside Open.
func (k *Keeper) Close() {
	k.stop()
	k.saving.Wait()
	k.mutex.Lock()
	defer k.mutex.Unlock()
	k.store = nil
}

// Set is the manager's SetMode. The mode takes effect even if it cannot be stored yet.
func (k *Keeper) Set(manager *peers.Manager, peer wire.Identity, mode peers.Mode) error {
	k.mutex.Lock()
	err := manager.SetMode(peer, mode)
	if err == nil && k.setNow != nil {
		k.setNow[peer.Fold()] = true
	}
	opened := k.store
	k.mutex.Unlock()
	if err != nil || opened == nil {
		return err
	}
	if err := k.save(context.Background(), opened); err != nil {
		k.logger.Warn("cannot store a peer's mode, so a restart would undo it; will retry", "peer", string(peer), "error", err)
	}
	return nil
}

// SaveSoon is for a reload, which ends the mode of a peer that it removes.
func (k *Keeper) SaveSoon() { k.changed.Notify() }

func (k *Keeper) keepSaved(ctx context.Context) {
	ticker := time.NewTicker(retryInterval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		_ = k.save(ctx, k.store) // the store reports that it cannot be written
		select {
		case <-ctx.Done():
		case <-k.changed:
		case <-ticker.C:
		}
	}
}

// save reads the modes within the write, so that the last write has the latest.
func (k *Keeper) save(ctx context.Context, to *store.Store) error {
	if len(k.unsaved(to.LastCopy())) == 0 {
		return nil
	}
	return to.Write(ctx, func(tx *store.Tx) error {
		for peer, mode := range k.unsaved(tx) {
			if changed := (&record{k.node, peer, mode}); mode == peers.Enabled {
				records.Delete(tx, changed)
			} else {
				records.Put(tx, changed)
			}
		}
		return nil
	})
}

// unsaved returns the modes that differ from the stored ones.
func (k *Keeper) unsaved(from store.Reader) map[wire.Identity]peers.Mode {
	modes := map[wire.Identity]peers.Mode{}
	for _, peer := range k.manager.Peers() {
		if peer.Mode != peers.Enabled && peer.Entry != "" {
			modes[peer.Identity.Fold()] = peer.Mode
		}
	}
	for stored := range records.Scan(from, store.Key(nil).Text(string(k.node))) {
		switch modes[stored.Peer] {
		case stored.Mode:
			delete(modes, stored.Peer)
		case "":
			modes[stored.Peer] = peers.Enabled
		}
	}
	return modes
}
