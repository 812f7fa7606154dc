package nacf

import (
	"cmp"
	"hash/fnv"
	"time"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/backend/nacf/internal/kea"
	"github.com/secant-dra/secant/internal/store"
)

// leaseState is what the rows of one file have said of an address, up to the latest. Zero is no row.
type leaseState struct {
	kea.Lease
	// storedLine stands for Relay in a lease that was recalled from the store.
	storedLine string
	// inherited is the fingerprint of a client whose relay data is the last holder's, or zero.
	inherited uint64
	// isAbsent is set if no row has ended the lease, but the file no longer has it.
	isAbsent bool
}

func (l leaseState) isLive(now time.Time) bool { return l.Held && !sweep.HasPassed(l.Expires, now) }

// line is empty if it is not known.
func (l leaseState) line(template kea.Template) string {
	if l.inherited != 0 {
		return ""
	}
	return cmp.Or(l.storedLine, template.Name(l.Relay))
}

// then returns the lease after a further row.
func (l leaseState) then(row kea.Lease) leaseState {
	next := leaseState{Lease: row}
	switch hasRelay := row.Relay != (kea.Relay{}); {
	case !l.Prefix.IsValid():
	case !row.Held && (!hasRelay || row.Relay == l.Relay):
		// The end of a lease ranks with its last renewal, whenever it comes.
		next.Renewed, next.Relay, next.Client = l.Renewed, l.Relay, cmp.Or(l.Client, row.Client)
		if !row.Deleted {
			next.inherited = l.inherited
		}
	case l.inherited != 0 && l.inherited == fingerprint(row):
		next.inherited = l.inherited
	case hasRelay && row.Relay == l.Relay && row.Client != l.Client && !l.Deleted && !l.isLive(row.Renewed):
		// Kea reuses the record of an ended lease, and keeps its user_context if the new client brings none.
		next.inherited = fingerprint(row)
	}
	return next
}

func fingerprint(of kea.Lease) uint64 {
	hash := fnv.New64a()
	hash.Write(store.Key(nil).Text(of.Client).Text(of.Relay.CircuitID).Text(of.Relay.RemoteID).Text(of.Relay.SubscriberID))
	return hash.Sum64()
}

// follows reports whether the lease is later news than a row of its own file.
func (l leaseState) follows(row kea.Lease) bool {
	return l.Renewed.After(row.Renewed) || l.Renewed.Equal(row.Renewed) && row.Held && (!l.Held || row.Torn)
}

// outdates reports whether the lease is later news than another file's. A pair of servers has each renewal in both
// files, so the end of a renewal outdates its copy.
func (l leaseState) outdates(other leaseState) bool {
	switch {
	case !l.Renewed.Equal(other.Renewed):
		return l.Renewed.After(other.Renewed)
	case l.Held == other.Held:
		return false
	case l.Held:
		return !other.outdates(l)
	default:
		return !l.isAbsent && l.Relay == other.Relay
	}
}
