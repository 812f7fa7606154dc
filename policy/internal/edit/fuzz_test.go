package edit

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

func FuzzAnEditChangesOnlyItsAVP(f *testing.F) {
	seed := avp(wire.UserName, "al@old") +
		avp(wire.GloballyUniqueAddress, avp(wire.FramedIPAddress, "1234"), avp(wire.AddressRealm, "public"))
	for form := range uint8(6) {
		f.Add(form, "Address-Realm", "p*", "*", seed)
		f.Add(form, "User-Name", "(a)l", "${1}", seed)
		f.Add(form, "300/13019.8", "192.0.2.1", "192.0.2.2", seed)
	}
	f.Fuzz(func(t *testing.T, form uint8, path, a, b, avps string) {
		forms := []Options{
			{Set: path, Value: &a}, {Add: path, Value: &a}, {Remove: path}, {Remove: path, Value: &a},
			{Rewrite: path, From: &a, To: &b}, {Rewrite: path, Regex: &a, To: &b},
		}
		problems, before := input.NewProblems(), message(avps+strings.Repeat("\x00", -len(avps)&3))
		edit := Load([]Options{forms[int(form)%len(forms)]}, codec.Standard(), problems)[0]
		if problems.Errors() > 0 || before.Check() != nil {
			return
		}
		after, _ := edit.Apply(nil, before)
		if after == nil {
			return
		}
		others := func(frame wire.Frame) []wire.AVP {
			return slices.DeleteFunc(slices.Collect(frame.AVPs().All()), func(each wire.AVP) bool { return each.ID() == edit.path[0] })
		}
		if whole, _ := wire.Split(after, wire.MaxLength); len(whole) != len(after) || after.Check() != nil ||
			!slices.EqualFunc(others(before), others(after), func(x, y wire.AVP) bool { return bytes.Equal(x, y) }) {
			t.Fatalf("%v made %q", &edit, after)
		}
		if again, fault := edit.Apply(nil, after); (edit.verb == set || edit.verb == remove) && (again != nil || fault != nil) {
			t.Fatalf("%v made %q, and then %q, %v", &edit, after, again, fault)
		}
	})
}
