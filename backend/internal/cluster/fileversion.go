package cluster

import (
	"crypto/sha256"
	"io"
	"log/slog"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

// FileVersion is a hash of a file that every node has, and from which records are derived. While the nodes'
// files differ, the one that changed last leads, and the other nodes leave its records alone.
// It is empty for a store that is not shared.
type FileVersion string

// VersionOf hashes the settings that change a file's meaning, and the bytes that read parses. So the version is
// that of the rows, even if the file is being replaced. seen is nil if no version is needed.
func VersionOf(storage store.Plan, read func(seen io.Writer), settings ...string) FileVersion {
	if storage.Timeout() == 0 {
		read(nil)
		return ""
	}
	hash := sha256.New()
	for _, each := range settings {
		hash.Write(store.Key(nil).Text(each))
	}
	read(hash)
	return FileVersion(hash.Sum(nil))
}

// nodeVersion is the version that a node last had or, with no node, the one that leads.
type nodeVersion struct {
	Node    wire.Identity `cbor:"1,keyasint,omitzero"`
	Version []byte        `cbor:"2,keyasint,omitzero"`
}

var versions = store.NewTable("editions", func(k store.Key, v *nodeVersion) store.Key { return k.Text(string(v.Node)) })

// FileVersions is to be opened with the backend's store.
func FileVersions() store.Schema { return versions }

func versionAt(from store.Reader, node wire.Identity) FileVersion {
	if stored := versions.Get(from, store.Key(nil).Text(string(node))); stored != nil {
		return FileVersion(stored.Version)
	}
	return ""
}

// IsBehind reports whether another node's file has changed since this one.
func (v FileVersion) IsBehind(from store.Reader) bool {
	if v == "" {
		return false
	}
	leading := versionAt(from, "")
	return leading != "" && leading != v
}

// Announce records a node's version, which leads if the node had another before. So a node that merely
// restarts undoes nothing, and nor does a new node that has a copy of an old one's file.
func (v FileVersion) Announce(tx *store.Tx, node wire.Identity) {
	before := versionAt(tx, node.Fold())
	if v == "" || v == before {
		return
	}
	leads := true
	if before == "" {
		for other := range versions.Scan(tx, nil) {
			leads = leads && FileVersion(other.Version) != v
		}
	}
	versions.Put(tx, &nodeVersion{Node: node.Fold(), Version: []byte(v)})
	if leads {
		v.Lead(tx)
	}
}

// Rejoin records a node's version after etcd has lost records. One that was behind before leads only if no other does.
func (v FileVersion) Rejoin(tx *store.Tx, before store.Reader, node wire.Identity) {
	versions.Put(tx, &nodeVersion{Node: node.Fold(), Version: []byte(v)})
	if !v.IsBehind(before) || versionAt(tx, "") == "" {
		v.Lead(tx)
	}
}

// Lead makes this version the leading one. A restore needs it, since it may bring back one that no node has.
func (v FileVersion) Lead(tx *store.Tx) {
	if v != "" {
		versions.Put(tx, &nodeVersion{Version: []byte(v)})
	}
}

// WarnBehind tells the operator why the file under this key has changed no record.
func WarnBehind(logger *slog.Logger, key string) {
	logger.Warn("another node's file has changed since this one's, and the records follow that: "+
		"copy it here and reload, or change this one to have it lead", slog.String("key", key))
}
