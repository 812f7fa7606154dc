package clf

import (
	"context"

	"github.com/secant-dra/secant/internal/store"
)

// doubt marks a session that was stored by a node whose file of lines is behind another's. A node with
// the leading file revises it, so that it comes right even if the first node never reloads.
type doubt struct {
	Address address `cbor:"1,keyasint,omitzero"`
}

var doubts = store.NewTable("doubts", func(k store.Key, d *doubt) store.Key { return d.Address.key(k) })

func (s *server) doubt(tx *store.Tx, stored *session) {
	if s.edition.IsBehind(tx) {
		doubts.Put(tx, &doubt{stored.Address})
	}
}

// deferToLeadingFile keeps a bind on the same line from taking back what a newer file has told.
func (s *server) deferToLeadingFile(from store.Reader, bound *session) {
	if !s.edition.IsBehind(from) {
		return
	}
	for _, held := range sessionsAt(from, bound.Address, bound.Ports) {
		if held.Line == bound.Line {
			bound.User, bound.Told = held.User, held.Told
		}
	}
}

// reviseLeftovers does what a failure, or a node with an older file, has left to do.
func (s *state) reviseLeftovers(ctx context.Context) error {
	if s.unrevised.Load() {
		if err := s.reviseAll(ctx); err != nil {
			return err
		}
	}
	_, err := removeWhile(ctx, s.records, doubts.Scan, nil, func(tx *store.Tx, each *doubt) bool {
		current := s.latest.Load()
		if current.edition.IsBehind(tx) {
			return false
		}
		doubts.Delete(tx, each)
		for _, held := range sessionsAt(tx, each.Address, allPorts()) {
			current.revise(tx, held)
		}
		return true
	})
	return err
}
