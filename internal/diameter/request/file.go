package request

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/secant-dra/secant/internal/diameter/capture"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// maxFileSize leaves room for the longest message in a hex dump, with its offsets and its column of text.
const maxFileSize = 5 * wire.MaxLength

// FromFile takes one request, as bytes or as text, alone or in its packet. Only its framing must be right, so that a
// user can see how a server takes a malformed AVP.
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
	if !bytes.HasPrefix(content, []byte(version)) && len(capture.Find(content)) == 0 {
		var err error
		content, err = decodeText(content)
		if err != nil {
			return nil, err
		}
	}
	frame, fault := wire.Split(content, wire.MaxLength)
	if len(frame) == 0 {
		switch found := capture.Find(content); {
		case len(found) == 1:
			content, frame, fault = found[0], found[0], nil
		case len(found) > 1:
			return nil, fmt.Errorf("it holds a packet with %d messages: expected the bytes of one of them", len(found))
		}
	}
	switch {
	case fault != nil:
		return nil, fmt.Errorf("%s: expected a Diameter message, or a packet that holds the whole of one", fault.Message)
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
