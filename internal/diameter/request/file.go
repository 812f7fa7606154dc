package request

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// maxFileSize leaves room for the longest message in hex, with a space after each byte.
const maxFileSize = 4 * wire.MaxLength

// FromFile takes one request, as bytes or in hex. Only its framing must be right, so that a user can
// see how a server takes a malformed AVP.
func FromFile(name string, file io.Reader) (*Request, error) {
	content, err := io.ReadAll(io.LimitReader(file, maxFileSize))
	if err != nil {
		return nil, err
	}
	frame, err := frameOf(content)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return &Request{
		Origin: codec.Reader(frame.AVPs()).Origin(), Application: frame.Application(), Command: frame.Command(),
		Realm:  codec.EnvelopeOf(frame).DestinationRealm,
		Encode: func(wire.Origin) wire.Frame { return slices.Clone(frame) },
	}, nil
}

// read is FromFile, and also works out the sender's identity and realm.
func (f *Flags) read(name string, file io.Reader) (*Request, error) {
	if unexpected := f.firstUnexpected(nil); unexpected != "" {
		return nil, usageErrorf("--%s does not apply to a message from a file, which goes as it is", unexpected)
	}
	request, err := FromFile(name, file)
	if err != nil {
		return nil, err
	}
	stated := request.Origin
	host := cmp.Or(f.originHost, stated.Host)
	if host == "" {
		return nil, usageErrorf("the message in %s has no Origin-Host: name the sender with --origin-host", name)
	}
	request.Origin = wire.Origin{
		Host: host, Realm: cmp.Or(f.originRealm, f.originHost.Parent(), stated.Realm, host.Parent(), wire.Realm(host)),
	}
	return request, nil
}

func frameOf(content []byte) (wire.Frame, error) {
	const version = "\x01"
	if !bytes.HasPrefix(content, []byte(version)) {
		var err error
		content, err = decodeHex(content)
		if err != nil {
			return nil, err
		}
	}
	frame, fault := wire.Split(content, wire.MaxLength)
	switch {
	case fault != nil:
		return nil, errors.New(fault.Message)
	case len(content) < wire.HeaderLength:
		return nil, fmt.Errorf("it holds %d bytes: "+
			"expected a Diameter message, whose header alone has %d", len(content), wire.HeaderLength)
	case len(frame) != len(content):
		return nil, fmt.Errorf("it holds %d bytes, but its header says %d: expected one whole message",
			len(content), wire.Frame(content).Length())
	case !frame.IsRequest():
		return nil, fmt.Errorf("it holds an answer (%s): expected a request", frame.Command().AnswerName())
	}
	return frame, nil
}

// decodeHex skips white space, colons, commas, 0x, and comments from # on.
func decodeHex(content []byte) ([]byte, error) {
	text, err := io.ReadAll(input.NewTextReader(bytes.NewReader(content)))
	if err != nil {
		return nil, err
	}
	var digits []byte
	for i, line := range strings.Split(string(text), "\n") {
		line, _, _ = strings.Cut(line, "#")
		for word := range strings.FieldsFuncSeq(line, func(c rune) bool { return unicode.IsSpace(c) || c == ':' || c == ',' }) {
			word = strings.TrimPrefix(strings.ToLower(word), "0x")
			if strings.Trim(word, "0123456789abcdef") != "" {
				return nil, fmt.Errorf("line %d: %.24q is not hex: expected one Diameter message, as bytes or as hex digits alone", i+1, word)
			}
			digits = append(digits, word...)
		}
	}
	if len(digits)%2 != 0 {
		return nil, fmt.Errorf("it holds %d hex digits: expected two for each byte", len(digits))
	}
	return hex.AppendDecode(nil, digits)
}
