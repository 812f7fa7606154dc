// Package edit changes AVPs in a message's bytes, without decoding the rest of it.
package edit

import (
	"bytes"
	"regexp"

	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/wire"
)

// maxGrowth bounds what one edit adds, since a sender chooses how often a group repeats.
const maxGrowth = 64 << 10

type verb string

const (
	set     verb = "set"
	add     verb = "add"
	remove  verb = "remove"
	rewrite verb = "rewrite"
)

// Edit is one change, ready for use. It is safe for concurrent use.
type Edit struct {
	verb        verb
	path        []wire.AVPID
	description string
	value       []byte
	// flags, where the rule gives them, replace the M flag of an AVP that is set or rewritten.
	flags *wire.AVPFlags
	// fresh holds, for each depth of the path, the bytes to append to a group that lacks that AVP.
	fresh [][]byte
	// from or regex picks the values to rewrite or remove. With neither, it is all of them.
	from  *pattern
	regex *regexp.Regexp
	to    pattern
}

// pattern is a value with at most one wildcard, which stands between head and tail.
type pattern struct {
	head, tail []byte
	wild       bool
	folds      bool // it is text, which compares without case
	isRealm    bool // it is for Address-Realm, of which a binary value keeps its case
}

// match returns what the wildcard stands for.
func (p *pattern) match(value []byte) (middle []byte, matches bool) {
	equal := wire.EqualFold[[]byte, []byte]
	if p.isRealm && !addressrealm.IsText(value) {
		equal = bytes.Equal
	}
	switch end := len(value) - len(p.tail); {
	case !p.folds:
		return nil, bytes.Equal(value, p.head)
	case !p.wild:
		return nil, equal(value, p.head)
	case end >= len(p.head) && equal(value[:len(p.head)], p.head) && equal(value[end:], p.tail):
		return value[len(p.head):end], true
	default:
		return nil, false
	}
}

func (e *Edit) String() string { return e.description }

// Apply writes the edited message in buffer's storage, which must not be the frame's. It returns nil
// if the edit changes nothing.
func (e *Edit) Apply(buffer []byte, frame wire.Frame) (wire.Frame, *wire.Error) {
	p := pass{Edit: e, most: min(len(frame)+maxGrowth, wire.MaxLength)}
	out, changed := p.group(buffer[:0], frame, wire.HeaderLength, 0)
	switch {
	case p.fault != nil:
		return nil, p.fault
	case len(out) > p.most:
		return nil, wire.Errorf(wire.UnableToComply, "the message would grow too long")
	case !changed:
		return nil, nil
	}
	edited := wire.Frame(out).Seal()
	if id := e.path[0]; (id == wire.ResultCode || id == wire.ExperimentalResult) && !edited.IsRequest() {
		// The E flag goes with the 3xxx codes (RFC 6733 section 7.1.3).
		if now := edited.Result(); now.IsProtocolError() {
			edited.SetFlags(edited.Flags() | wire.FlagError)
		} else if now != frame.Result() {
			edited.SetFlags(edited.Flags() &^ wire.FlagError)
		}
	}
	return edited, nil
}

// pass is one edit of one message.
type pass struct {
	*Edit
	most  int
	fault *wire.Error
}

// group appends a message or a Grouped AVP, whose members start at offset, with those members edited.
// If none changes, what it appended is to be dropped. Runs of other AVPs are copied whole.
func (p *pass) group(out, whole []byte, offset, depth int) (_ []byte, changed bool) {
	id, last := p.path[depth], depth == len(p.path)-1
	members, copied, found := offset, 0, false
	for avp := range wire.Group(whole[members:]).All() {
		start := offset
		offset = min(start+(len(avp)+3)&^3, len(whole))
		if avp.ID() != id || last && !p.picks(avp) {
			found = found || avp.ID() == id
			continue
		}
		found = true
		out = append(out, whole[copied:start]...)
		mark, edited := len(out), true
		if last {
			out = p.replace(out, avp)
		} else {
			out, edited = p.group(out, avp, len(avp)-len(avp.Data()), depth+1)
			if edited {
				wire.EndGroup(out, mark)
			}
		}
		if p.fault != nil || len(out) > p.most {
			return out, true
		}
		copied = offset
		if !edited {
			out, copied = out[:mark], start
		}
		changed = changed || edited
	}
	if offset < len(whole) {
		p.fault = wire.Group(whole[offset:]).Check()
		return out, false
	}
	var fresh []byte
	if !found || last && p.verb == add {
		fresh = p.fresh[depth]
	}
	switch {
	case fresh == nil && !changed:
		return out, false
	case fresh != nil && depth == 0 && id == wire.SessionID:
		// It must come first (RFC 6733 section 8.8).
		return append(append(append(out, whole[:members]...), fresh...), whole[members:]...), true
	}
	// Some stacks leave a group's last member unpadded.
	return append(wire.AppendCopy(out, whole[copied:]), fresh...), true
}

// picks reports whether the edit changes or removes this AVP.
func (p *pass) picks(avp wire.AVP) bool {
	switch {
	case p.verb == add:
		return false
	case p.verb == set:
		return !bytes.Equal(avp.Data(), p.value) || p.flagsFor(avp) != avp.Flags()
	case p.regex != nil:
		return p.regex.Match(avp.Data())
	case p.from != nil:
		_, matches := p.from.match(avp.Data())
		return matches
	default:
		return true
	}
}

func (p *pass) flagsFor(avp wire.AVP) wire.AVPFlags {
	if p.flags == nil {
		return avp.Flags()
	}
	return avp.Flags()&^wire.Mandatory | *p.flags
}

// replace appends what takes the place of an AVP that was picked.
func (p *pass) replace(out []byte, avp wire.AVP) []byte {
	if p.verb == remove {
		return out
	}
	out, start := wire.BeginGroup(out, avp.ID(), p.flagsFor(avp))
	switch value := avp.Data(); {
	case p.verb == set:
		out = append(out, p.value...)
	case p.regex != nil:
		at := p.regex.FindSubmatchIndex(value)
		out = append(p.regex.Expand(append(out, value[:at[0]]...), p.value, value, at), value[at[1]:]...)
	case p.to.wild:
		middle, _ := p.from.match(value)
		out = append(append(append(out, p.to.head...), middle...), p.to.tail...)
	default:
		out = append(out, p.to.head...)
	}
	wire.EndGroup(out, start)
	return append(out, "\x00\x00\x00"[:-len(out)&3]...)
}
