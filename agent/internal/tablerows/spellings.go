package tablerows

import (
	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/routing"
)

// isFolded reports whether the change is of a release that stored a binary address realm in lower case.
func (c *change) isFolded() bool { return !c.Exact && !addressrealm.IsText(c.Scope) }

// scopes returns those that the change applies to. A folded one stood for each spelling that the file has.
func (c *change) scopes(rows *routing.Rows) []string {
	if addresses, isAddresses := rows.Loaded.(*realm.AddressTable); isAddresses && c.isFolded() {
		if spellings := addresses.Spellings(c.Scope); len(spellings) > 0 {
			return spellings
		}
	}
	return []string{c.Scope}
}

// unfold replaces the folded change that may apply to the key by one for each of its scopes, before the key is changed.
func (e *editor) unfold(tx *store.Tx, key realm.Key) {
	place := e.changeOf(key, nil)
	if !place.Exact {
		return
	}
	place.Scope = realm.Fold(place.Scope)
	folded := changes.Get(tx, place.key(nil))
	if folded == nil || !folded.isFolded() {
		return
	}
	changes.Delete(tx, folded)
	for _, scope := range folded.scopes(e.file) {
		exact := *folded
		exact.Scope, exact.Exact = scope, true
		changes.Put(tx, &exact)
	}
}
