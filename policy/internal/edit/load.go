package edit

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Options are one edit as it is written. One of the first four names the AVP.
type Options struct {
	Set       string    `koanf:"set"`
	Add       string    `koanf:"add"`
	Remove    string    `koanf:"remove"`
	Rewrite   string    `koanf:"rewrite"`
	Value     *string   `koanf:"value"`
	From      *string   `koanf:"from"`
	Regex     *string   `koanf:"regex"`
	To        *string   `koanf:"to"`
	Type      valueType `koanf:"type"`
	Mandatory *bool     `koanf:"mandatory"`
}

// Without the first three a message cannot be routed or answered, and none of these may repeat.
var (
	needed = []wire.AVPID{wire.OriginHost, wire.OriginRealm, wire.DestinationRealm}
	single = append([]wire.AVPID{wire.DestinationHost, wire.SessionID, wire.ResultCode}, needed...)
)

type loader struct {
	Options
	edit       Edit
	name       string
	dictionary *codec.Dictionary
	problems   input.Problems
}

// Load checks a list of edits. They must not be used if an error was reported.
func Load(list []Options, dictionary *codec.Dictionary, problems input.Problems) []Edit {
	edits := make([]Edit, len(list))
	for i, options := range list {
		l := loader{Options: options, dictionary: dictionary, problems: problems.Under("[%d]", i)}
		if l.loadVerb() && l.loadPath() && l.checkKeys() {
			l.loadValues()
		}
		edits[i] = l.edit
	}
	return edits
}

func (l *loader) loadVerb() bool {
	given := 0
	for verb, name := range map[verb]string{set: l.Set, add: l.Add, remove: l.Remove, rewrite: l.Rewrite} {
		if name != "" {
			l.edit.verb, l.name = verb, name
			given++
		}
	}
	if given != 1 {
		l.problems.Errorf("",
			"expected exactly one of `set`, `add`, `remove` and `rewrite`, as in {set: Destination-Realm, value: core.example}")
	}
	return given == 1
}

func (l *loader) loadPath() bool {
	key := string(l.edit.verb)
	path, err := match.ParsePath(l.name, l.dictionary)
	if err != nil {
		l.problems.Errorf(key, "%v", err)
		return false
	}
	if path[0] == wire.AddressRealm {
		// It never stands at the top of a message.
		path = slices.Insert(path, 0, wire.GloballyUniqueAddress)
	}
	for _, id := range path[:len(path)-1] {
		if kind := datatype.Available[l.dictionary.TypeName(id)]; kind != datatype.GroupedType && kind != datatype.UnknownType {
			l.problems.Errorf(key, "%s is not a group: expected a path such as Subscription-Id.Subscription-Id-Data",
				l.dictionary.Name(id))
			return false
		}
	}
	switch top := len(path) == 1; {
	case top && l.edit.verb == remove && slices.Contains(needed, path[0]):
		l.problems.Errorf(key, "a message needs its %s: use `set` or `rewrite`", l.dictionary.Name(path[0]))
	case top && l.edit.verb == add && slices.Contains(single, path[0]):
		l.problems.Errorf(key, "%s may occur only once: use `set`", l.dictionary.Name(path[0]))
	default:
		l.edit.path = path
	}
	return l.edit.path != nil
}

// checkKeys reports keys that the verb lacks or would ignore.
func (l *loader) checkKeys() bool {
	before, verb := l.problems.Errors(), l.edit.verb
	refuse := func(key string, given bool, advice string) {
		if given {
			l.problems.Errorf(key, "does not go with `%s`: %s", verb, advice)
		}
	}
	switch verb {
	case set, add:
		refuse("from", l.From != nil, "use `rewrite`")
		refuse("regex", l.Regex != nil, "use `rewrite`")
		refuse("to", l.To != nil, "expected `value`")
		if l.Value == nil && l.To == nil {
			l.problems.Errorf("value", "missing: expected the value to give %s", l.name)
		}
	case remove:
		refuse("from", l.From != nil, "expected `value` or `regex` to choose what is removed")
		refuse("to", l.To != nil, "use `rewrite`")
		refuse("mandatory", l.Mandatory != nil, "remove it")
		refuse("regex", l.Regex != nil && l.Value != nil, "expected `value` or `regex`, not both")
	case rewrite:
		refuse("value", l.Value != nil, "expected `from` and `to`")
		if l.Value == nil && (l.To == nil || (l.From == nil) == (l.Regex == nil)) {
			l.problems.Errorf("", "a rewrite needs `to`, and one of `from` and `regex`")
		}
	}
	return l.problems.Errors() == before
}

func (l *loader) loadValues() {
	e := &l.edit
	e.description, e.fresh = fmt.Sprintf("%s %s", e.verb, l.name), make([][]byte, len(e.path))
	if l.Mandatory != nil {
		e.flags = new(wire.Optional)
		if *l.Mandatory {
			*e.flags = wire.Mandatory
		}
	}
	switch {
	case l.Regex != nil:
		l.loadRegex()
	case e.verb == rewrite:
		e.from, e.to = new(l.pattern("from", *l.From)), l.pattern("to", *l.To)
		e.description += fmt.Sprintf(" from %q to %q", *l.From, *l.To)
		if e.to.wild && !e.from.wild {
			l.problems.Errorf("to", "its * stands for nothing: expected a * in `from` too")
		}
	case e.verb != remove:
		e.value = l.encode("value", *l.Value)
		e.description += fmt.Sprintf(" = %q", *l.Value)
		l.loadFresh()
	case l.Value != nil:
		e.from = new(l.pattern("value", *l.Value))
		e.description += fmt.Sprintf(" where it is %q", *l.Value)
	}
}

// loadFresh builds the bytes for an AVP that is absent. Only `add` creates the groups around it, since `set` would
// give every request a group without its other members.
func (l *loader) loadFresh() {
	e, data := &l.edit, l.edit.value
	for depth, id := range slices.Backward(e.path) {
		flags := l.dictionary.Flags(id)
		if depth == len(e.path)-1 && e.flags != nil {
			flags = *e.flags
		}
		data = wire.AppendAVP([]byte(nil), id, flags, data)
		e.fresh[depth] = data
		if e.verb == set {
			return
		}
	}
}

func (l *loader) pattern(key, written string) pattern {
	if !l.valueType().isText() {
		return pattern{head: l.encode(key, written)}
	}
	head, tail, wild := bytes.Cut([]byte(written), []byte("*"))
	switch {
	case bytes.Contains(tail, []byte("*")):
		l.problems.Errorf(key, "%q has more than one *: use `regex`", written)
	case !wild && (key == "to" || l.valueType() == unknown):
		l.encode(key, written)
	}
	return pattern{head: head, tail: tail, wild: wild, folds: true, isRealm: l.id() == wire.AddressRealm}
}

var reference = regexp.MustCompile(`\$(?:\$|\{(\w+)\}|(\w+))`)

func (l *loader) loadRegex() {
	regex, err := regexp.Compile(*l.Regex)
	switch {
	case err != nil:
		l.problems.Errorf("regex", "%s: expected RE2 syntax", strings.TrimPrefix(err.Error(), "error parsing regexp: "))
		return
	case !l.valueType().isText():
		l.problems.Errorf("regex", "%s is not text: expected an exact value, or `type: text`", l.name)
	}
	l.edit.regex = regex
	l.edit.description += fmt.Sprintf(" matching %q", *l.Regex)
	if l.To == nil {
		return
	}
	l.edit.value = []byte(*l.To)
	l.edit.description += fmt.Sprintf(" to %q", *l.To)
	// The library would put nothing in the place of a group that does not exist.
	for _, found := range reference.FindAllStringSubmatch(*l.To, -1) {
		name := found[1] + found[2]
		number, err := strconv.Atoi(name)
		if name != "" && regex.SubexpIndex(name) < 0 && (err != nil || number > regex.NumSubexp()) {
			l.problems.Errorf("to", "`regex` has no group %q: expected a reference such as ${1}", name)
		}
	}
}
