package overlay

import "hash/maphash"

// keyed is rows by their keys. In a map, the collector would follow two pointers for each row in random
// order; here it follows one, in the order that the rows were made.
type keyed[V any] struct {
	keyOf func(*V) string
	seed  maphash.Seed
	all   []*V
	slots []slot // a power of two, with linear probing
}

type slot struct {
	hash   uint32
	number uint32 // of the row, from one; zero if the slot is free
}

func newKeyed[V any](keyOf func(*V) string) *keyed[V] {
	return &keyed[V]{keyOf: keyOf, seed: maphash.MakeSeed(), slots: make([]slot, 8)}
}

// get returns the row with this key, or nil.
func (k *keyed[V]) get(key string) *V {
	hash, mask := uint32(maphash.String(k.seed, key)), uint32(len(k.slots)-1)
	for i := hash & mask; k.slots[i].number != 0; i = (i + 1) & mask {
		if at := k.slots[i]; at.hash == hash && k.keyOf(k.all[at.number-1]) == key {
			return k.all[at.number-1]
		}
	}
	return nil
}

// add takes a row whose key is new.
func (k *keyed[V]) add(key string, row *V) {
	k.all = append(k.all, row)
	if old := k.slots; len(k.all) > len(old)/4*3 {
		k.slots = make([]slot, 2*len(old))
		for _, each := range old {
			if each.number != 0 {
				k.place(each)
			}
		}
	}
	k.place(slot{uint32(maphash.String(k.seed, key)), uint32(len(k.all))})
}

func (k *keyed[V]) place(taken slot) {
	mask := uint32(len(k.slots) - 1)
	i := taken.hash & mask
	for k.slots[i].number != 0 {
		i = (i + 1) & mask
	}
	k.slots[i] = taken
}

func (k *keyed[V]) keys(yield func(string) bool) {
	for _, row := range k.all {
		if !yield(k.keyOf(row)) {
			return
		}
	}
}
