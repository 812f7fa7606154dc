package store

import (
	"errors"
	"testing"
)

type parcel struct {
	ID int    `cbor:"1,keyasint,omitzero"`
	To string `cbor:"2,keyasint,omitzero"`
}

func TestATallyAndCommitHooksFollowOnlyWritesThatAreKept(t *testing.T) {
	parcels := NewTable("parcels", func(k Key, p *parcel) Key { return k.Uint64(uint64(p.ID)) })
	s, err := Plan{}.Open(t.Context(), parcels)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	tally, kept := NewTally(s, parcels, func(p *parcel) string { return p.To }), 0
	put := func(id int, to string, want int, outcome error) *write {
		return &write{done: make(chan struct{}), apply: func(tx *Tx) error {
			parcels.Put(tx, &parcel{id, to})
			tx.OnCommit(func() { kept++ })
			if got := tally.In(tx, "a"); got != want {
				t.Errorf("parcel %d: counted %d, want %d", id, got, want)
			}
			return outcome
		}}
	}
	(&group{store: s, writes: []*write{put(1, "a", 1, nil), put(2, "a", 2, errors.New("no")), put(3, "a", 2, nil)}}).commit()
	(&group{store: s, writes: []*write{put(1, "a", 2, nil), put(4, "a", 3, nil), put(3, "b", 2, nil)}}).commit()
	if tally.Largest() != 2 || kept != 5 {
		t.Errorf("the largest group has %d, and %d hooks ran", tally.Largest(), kept)
	}
}
