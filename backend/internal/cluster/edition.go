package cluster

import (
	"crypto/sha256"
	"io"
	"log/slog"
	"os"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

// Edition stands for the contents of a file that every node has, and from which records are derived. While
// the nodes' files differ, the one that changed last leads, and the other nodes leave its records alone.
// It is empty for a store that is not shared.
type Edition string

// EditionOf reads a file, which may be left out, if the store is to be shared. The settings are those that
// change the file's meaning. What is wrong with the file is for its parser to report.
func EditionOf(storage store.Plan, path string, settings ...string) Edition {
	if storage.Timeout() == 0 {
		return ""
	}
	hash := sha256.New()
	for _, each := range settings {
		hash.Write(store.Key(nil).Text(each))
	}
	if file, err := os.Open(path); err == nil {
		defer file.Close()
		_, _ = io.Copy(hash, file)
	}
	return Edition(hash.Sum(nil))
}

// copyHeld is the edition that a node last had or, with no node, the one that leads.
type copyHeld struct {
	Node    wire.Identity `cbor:"1,keyasint,omitzero"`
	Edition []byte        `cbor:"2,keyasint,omitzero"`
}

var editions = store.NewTable("editions", func(k store.Key, c *copyHeld) store.Key { return k.Text(string(c.Node)) })

// Editions is to be opened with the backend's store.
func Editions() store.Schema { return editions }

func editionAt(from store.Reader, node wire.Identity) Edition {
	if held := editions.Get(from, store.Key(nil).Text(string(node))); held != nil {
		return Edition(held.Edition)
	}
	return ""
}

// IsBehind reports whether another node's file has changed since this one.
func (e Edition) IsBehind(from store.Reader) bool {
	if e == "" {
		return false
	}
	leading := editionAt(from, "")
	return leading != "" && leading != e
}

// Announce records a node's edition, which leads if the node had another before. So a node that merely
// restarts undoes nothing, and nor does a new node that has a copy of an old one's file.
func (e Edition) Announce(tx *store.Tx, node wire.Identity) {
	before := editionAt(tx, node.Fold())
	if e == "" || e == before {
		return
	}
	leads := true
	if before == "" {
		for other := range editions.Scan(tx, nil) {
			leads = leads && Edition(other.Edition) != e
		}
	}
	editions.Put(tx, &copyHeld{Node: node.Fold(), Edition: []byte(e)})
	if leads {
		editions.Put(tx, &copyHeld{Edition: []byte(e)})
	}
}

// Prevail makes the edition lead, after a restore has brought back one that no node may have.
func (e Edition) Prevail(tx *store.Tx) {
	if e.IsBehind(tx) {
		editions.Put(tx, &copyHeld{Edition: []byte(e)})
	}
}

// WarnBehind tells the operator why the file under this key has changed no record.
func WarnBehind(logger *slog.Logger, key string) {
	logger.Warn("another node's file has changed since this one's, and the records follow that: copy it here and reload, or change this one to have it lead",
		slog.String("key", key))
}
