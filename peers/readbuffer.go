package peers

import (
	"io"
	"time"

	"github.com/secant-dra/secant/wire"
)

const (
	minReadBuffer = 4 << 10
	// batchReadBuffer is the size beyond which only a single message makes the buffer grow.
	batchReadBuffer = 128 << 10
	// shrinkAfter is how long a buffer must have been mostly empty before it is given up.
	shrinkAfter = 5 * time.Second
)

// readBuffer cuts a byte stream into frames. It passes from the handshake to the link, along with
// whatever followed the CER or CEA.
type readBuffer struct {
	source     io.Reader
	buffer     []byte
	start, end int           // of the bytes not yet taken
	needed     time.Duration // when a read last used a fair part of the buffer
}

func newReadBuffer(source io.Reader) *readBuffer {
	return &readBuffer{source: source, buffer: make([]byte, minReadBuffer)}
}

// next takes a frame that has been read, if there is one. It is valid until the next fill or trim.
func (in *readBuffer) next(limit int) (wire.Frame, *wire.Error) {
	frame, err := wire.Split(in.buffer[in.start:in.end], limit)
	in.start += len(frame)
	return frame, err
}

// brokenHeader returns the header for which next gave an error.
func (in *readBuffer) brokenHeader() wire.Frame {
	return in.buffer[in.start : in.start+wire.HeaderLength]
}

// fill reads once. The buffer grows only when it is full, never because a header announces a long message.
func (in *readBuffer) fill() error {
	size := len(in.buffer)
	if in.end == size {
		if size < batchReadBuffer {
			size *= 2
		} else if in.start == 0 {
			size = min(2*size, wire.Frame(in.buffer).Length())
		}
	}
	in.moveTo(size)
	count, err := in.source.Read(in.buffer[in.end:])
	in.end += count
	if count > 0 {
		return nil // a failure shows again on the next read
	}
	return err
}

// trim shrinks a buffer that recent reads had no use for. Call it after taking a read's frames.
func (in *readBuffer) trim(now time.Duration) {
	switch {
	case in.end > len(in.buffer)/4:
		in.needed = now
	case len(in.buffer) > minReadBuffer && now-in.needed > shrinkAfter:
		size := minReadBuffer
		for size <= in.end {
			size *= 2
		}
		in.moveTo(size)
		in.needed = now
	}
}

// moveTo puts the bytes not yet taken at the front of a buffer of this size.
func (in *readBuffer) moveTo(size int) {
	rest := in.buffer[in.start:in.end]
	if size != len(in.buffer) {
		in.buffer = make([]byte, size)
	} else if in.start == 0 {
		return
	}
	in.start, in.end = 0, copy(in.buffer, rest)
}
