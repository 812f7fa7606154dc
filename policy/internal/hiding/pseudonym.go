package hiding

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base32"
	"hash"
	"slices"
	"sync"

	"github.com/secant-dra/secant/wire"
)

// A pseudonym is a name under deterministic authenticated encryption (the SIV construction): a tag,
// which is an HMAC of the name, then the name under AES-CTR with the tag as its nonce. Peers store
// pseudonyms, so nothing here may change.
const (
	tagLength = 10
	// padding hides the name's length, and leaves base 32 with no spare bits.
	padding = 10
	// labelMark starts each label, since some stacks refuse one that starts with a digit.
	labelMark   = 'h'
	labelDigits = 62
	keyContext  = "secant topology hiding 1"
)

var digits = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// sealer turns names into pseudonyms and back.
type sealer struct {
	block   cipher.Block
	scratch sync.Pool
}

// scratch holds all that would escape to the heap through the interfaces of the hash and the cipher.
type scratch struct {
	mac             hash.Hash
	sum             [sha256.Size]byte
	counter, stream [aes.BlockSize]byte
	sealed, text    []byte
}

func newSealer(secret []byte) (*sealer, error) {
	keys, err := hkdf.Key(sha256.New, secret, nil, keyContext, 64)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(keys[32:])
	if err != nil {
		return nil, err
	}
	s := &sealer{block: block}
	s.scratch.New = func() any { return &scratch{mac: hmac.New(sha256.New, keys[:32])} }
	return s, nil
}

// seal appends the name's pseudonym in the domain. The name keeps its case, as a Session-Id must.
func (s *sealer) seal(dst, name []byte, domain wire.Realm) []byte {
	w := s.scratch.Get().(*scratch)
	defer s.scratch.Put(w)

	// A last dot stands for the domain, which lets most pseudonyms fit in one label.
	if dot := len(name) - len(domain) - 1; dot > 0 && name[dot] == '.' && string(name[dot+1:]) == string(domain) {
		name = name[:dot+1]
	}
	w.sealed = append(append(w.sealed[:0], make([]byte, tagLength)...), name...)
	for len(w.sealed)%padding != 0 {
		w.sealed = append(w.sealed, 0)
	}
	copy(w.sealed, w.tag(w.sealed[tagLength:], domain))
	if count := digits.EncodedLen(len(w.sealed)); count+2*((count+labelDigits-1)/labelDigits)+len(domain) > maxDNSName {
		w.sealed = w.sealed[:tagLength] // too long to be restored, but still hidden
	}
	s.crypt(w)

	w.text = digits.AppendEncode(w.text[:0], w.sealed)
	for label := range slices.Chunk(w.text, labelDigits) {
		dst = append(append(append(dst, labelMark), label...), '.')
	}
	if domain == "" {
		return dst[:len(dst)-1]
	}
	return append(dst, domain...)
}

// maxDNSName is the longest name that DNS can hold, as text.
const maxDNSName = 253

// open appends the name for which a pseudonym in the domain stands, if it is one of this key's.
func (s *sealer) open(dst, pseudonym []byte, domain wire.Realm) ([]byte, bool) {
	labels, inDomain := cutDomain(pseudonym, domain)
	if !inDomain || len(pseudonym) > maxDNSName || len(labels) <= digits.EncodedLen(tagLength+padding) {
		return dst, false
	}
	w := s.scratch.Get().(*scratch)
	defer s.scratch.Put(w)

	w.text = w.text[:0]
	for label := range bytes.SplitSeq(labels, []byte{'.'}) {
		if len(label) == 0 || label[0]|0x20 != labelMark {
			return dst, false
		}
		w.text = wire.AppendFold(w.text, label[1:])
	}
	if !w.decode() {
		return dst, false
	}
	s.crypt(w)
	name := w.sealed[tagLength:]
	if !hmac.Equal(w.sealed[:tagLength], w.tag(name, domain)) {
		return dst, false
	}
	dst = append(dst, bytes.TrimRight(name, "\x00")...)
	if dst[len(dst)-1] == '.' {
		dst = append(dst, domain...)
	}
	return dst, true
}

func cutDomain(name []byte, domain wire.Realm) (labels []byte, found bool) {
	if domain == "" {
		return name, true
	}
	dot := len(name) - len(domain) - 1
	if dot < 1 || name[dot] != '.' || !wire.EqualFold(name[dot+1:], domain) {
		return nil, false
	}
	return name[:dot], true
}

// decode reads text into sealed. The standard decoder would allocate a copy of its input.
func (w *scratch) decode() bool {
	w.sealed = w.sealed[:0]
	var bits, count uint
	for _, digit := range w.text {
		switch {
		case 'a' <= digit && digit <= 'z':
			bits = bits<<5 | uint(digit-'a')
		case '2' <= digit && digit <= '7':
			bits = bits<<5 | uint(digit-'2'+26)
		default:
			return false
		}
		count += 5
		if count >= 8 {
			count -= 8
			w.sealed = append(w.sealed, byte(bits>>count))
		}
	}
	return count == 0 && len(w.sealed) > tagLength
}

// tag covers the domain too, so that a pseudonym means nothing in another. It overwrites text.
func (w *scratch) tag(name []byte, domain wire.Realm) []byte {
	w.text = append(append(append(w.text[:0], domain...), 0), name...)
	w.mac.Reset()
	w.mac.Write(w.text)
	return w.mac.Sum(w.sum[:0])[:tagLength]
}

// crypt encrypts or decrypts what follows the tag in sealed.
func (s *sealer) crypt(w *scratch) {
	w.counter = [aes.BlockSize]byte{}
	copy(w.counter[:], w.sealed[:tagLength])
	for chunk := range slices.Chunk(w.sealed[tagLength:], aes.BlockSize) {
		s.block.Encrypt(w.stream[:], w.counter[:])
		subtle.XORBytes(chunk, chunk, w.stream[:])
		w.counter[aes.BlockSize-1]++
	}
}
