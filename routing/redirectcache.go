package routing

import (
	"hash/maphash"
	"sync"
	"time"

	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/wire"
)

// usage is a value of Redirect-Host-Usage (RFC 6733 section 6.13). Zero is DONT_CACHE.
type usage uint32

const (
	allSession usage = iota + 1
	allRealm
	realmAndApplication
	allApplication
	allHost
	allUser
)

// usagesByPrecedence is the order of section 6.13, less allHost, which is last and needs a host.
var usagesByPrecedence = [...]usage{allSession, allUser, realmAndApplication, allRealm, allApplication}

func (u usage) String() string {
	return [...]string{
		"DONT_CACHE", "ALL_SESSION", "ALL_REALM", "REALM_AND_APPLICATION", "ALL_APPLICATION", "ALL_HOST", "ALL_USER",
	}[u]
}

// cacheKey is a keyed 128-bit digest of what a redirect applies to. So an entry has one size, however
// long a Session-Id is, and no sender can choose a key that collides with another's.
type cacheKey [2]uint64

// cacheKey returns false if the usage is not one that caches, or the request lacks what it names.
// The route and its row's target are part of the key, so that no server steers the requests that are another's.
func (q *query) cacheKey(cache *redirectCache, scope usage, host *Node) (key cacheKey, ok bool) {
	var storage [wire.MaxNameLength]byte
	var name, user []byte
	var application wire.Application
	switch scope {
	case allSession:
		name = q.Request.SessionID()
	case allUser:
		name, user = q.Request.UserName(), q.appendUser(storage[:0]) // many subscribers may share one User-Name
	case realmAndApplication:
		name, application = q.appendRealm(storage[:0]), q.Request.Frame.Application()
	case allRealm:
		name = q.appendRealm(storage[:0])
	case allApplication:
		application = q.Request.Frame.Application()
	case allHost:
		name = wire.AppendFold(storage[:0], host.server.Identity)
	}
	// The redirector may have chosen by the address, whatever usage it gave. e2 and Ne keep no session at a server.
	var addressStorage [64]byte
	address := addressStorage[:0]
	if on := q.Request.Frame.Application(); scope == allUser || scope == allSession && (on == wire.AppE2 || on == wire.AppNe) {
		if asked, _ := q.Request.AddressKey(); asked.Prefix.IsValid() {
			address = addressrealm.Append(append(asked.Prefix.AppendTo(address), ' '), asked.Realm)
		}
	}
	for i, seed := range cache.seeds {
		parts := [...]uint64{
			maphash.Bytes(seed, name), maphash.Bytes(seed, user), maphash.Bytes(seed, address),
			uint64(q.decision.route.index), q.decision.row, uint64(scope), uint64(application),
		}
		key[i] = maphash.Comparable(seed, parts)
	}
	return key, len(name)+len(user) > 0 || scope == allApplication
}

// appendRealm appends, in lower case, the Destination-Realm that the route's servers get.
func (q *query) appendRealm(dst []byte) []byte {
	if rewrite := q.decision.rewrite; rewrite != nil && rewrite.DestinationRealm != "" {
		return wire.AppendFold(dst, rewrite.DestinationRealm)
	}
	return wire.AppendFold(dst, q.Request.DestinationRealm())
}

const (
	entriesPerSet = 8
	hostsPerEntry = 4
)

// redirectCache has a fixed number of entries, in sets that lock on their own. A key belongs to one
// set, where it takes the place of the entry that would end first.
type redirectCache struct {
	seeds [2]maphash.Seed
	epoch time.Time
	sets  []cacheSet
}

type cacheSet struct {
	mutex   sync.RWMutex
	entries []cacheEntry
}

type cacheEntry struct {
	key   cacheKey
	ends  time.Duration // after the epoch
	hosts [hostsPerEntry]*Node
}

func newRedirectCache(size int) *redirectCache {
	cache := &redirectCache{
		seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()},
		epoch: time.Now(),
		sets:  make([]cacheSet, (size+entriesPerSet-1)/entriesPerSet),
	}
	entries := make([]cacheEntry, size)
	for i := range cache.sets {
		cache.sets[i].entries = entries[i*entriesPerSet : min((i+1)*entriesPerSet, size)]
	}
	return cache
}

func (c *redirectCache) set(key cacheKey) *cacheSet { return &c.sets[key[0]%uint64(len(c.sets))] }

// remember keeps the first of the hosts that are reachable.
func (c *redirectCache) remember(key cacheKey, hosts []*Node, lifetime time.Duration) {
	entry, kept := cacheEntry{key: key, ends: time.Since(c.epoch) + lifetime}, 0
	for _, host := range hosts {
		if kept < hostsPerEntry && host.link() != nil {
			entry.hosts[kept] = host
			kept++
		}
	}
	if kept == 0 {
		c.forget(key)
		return
	}
	set := c.set(key)
	set.mutex.Lock()
	defer set.mutex.Unlock()
	place := 0
	for i := range set.entries {
		if set.entries[i].key == key {
			place = i
			break
		}
		if set.entries[i].ends < set.entries[place].ends {
			place = i
		}
	}
	set.entries[place] = entry
}

// find appends the hosts of the key's entry, if that has not ended, and returns the time it has left.
func (c *redirectCache) find(key cacheKey, hosts []*Node) ([]*Node, time.Duration) {
	set := c.set(key)
	set.mutex.RLock()
	defer set.mutex.RUnlock()
	for i := range set.entries {
		entry := &set.entries[i]
		if entry.key != key {
			continue
		}
		left := entry.ends - time.Since(c.epoch)
		for _, host := range entry.hosts {
			if host != nil && left > 0 {
				hosts = append(hosts, host)
			}
		}
		return hosts, left
	}
	return hosts, 0
}

func (c *redirectCache) forget(key cacheKey) {
	set := c.set(key)
	set.mutex.Lock()
	defer set.mutex.Unlock()
	for i := range set.entries {
		if set.entries[i].key == key {
			set.entries[i] = cacheEntry{}
		}
	}
}
