// Package textfile turns text, in the encodings that editors and spreadsheets save, into UTF-8.
package textfile

import (
	"bufio"
	"bytes"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const (
	blockSize     = 64 << 10
	sampleSize    = 512
	byteOrderMark = "\ufeff"
)

// NewReader returns the text as UTF-8 with no byte-order mark, and with its line ends untouched.
// It reads UTF-8, UTF-16 and UTF-32, and takes a line that is not valid UTF-8 as Windows-1252.
func NewReader(source io.Reader) io.Reader { return &reader{source: source} }

type reader struct {
	source  io.Reader
	blocks  *bufio.Reader // nil until the first read has found the encoding
	pending []byte
	decoded []byte
	err     error
}

func (r *reader) Read(p []byte) (int, error) {
	if r.blocks == nil {
		r.start()
	}
	for len(r.pending) == 0 {
		if r.err != nil && r.blocks.Buffered() == 0 {
			return 0, r.err
		}
		r.pending = r.decode(r.nextBlock())
	}
	n := copy(p, r.pending)
	r.pending = r.pending[n:]
	return n, nil
}

func (r *reader) start() {
	r.blocks = bufio.NewReaderSize(r.source, blockSize)
	sample := r.peek(sampleSize)
	if wide := wideEncoding(sample); wide != nil && (r.err == nil || r.err == io.EOF) {
		r.blocks = bufio.NewReaderSize(transform.NewReader(r.blocks, wide.NewDecoder()), blockSize)
		r.err = nil
		sample = r.peek(sampleSize)
	}
	if bytes.HasPrefix(sample, []byte(byteOrderMark)) {
		_, _ = r.blocks.Discard(len(byteOrderMark)) // cannot fail: the bytes are buffered
	}
}

// peek remembers the source's error, which bufio reports only once.
func (r *reader) peek(size int) []byte {
	if r.err != nil {
		data, _ := r.blocks.Peek(min(size, r.blocks.Buffered()))
		return data
	}
	data, err := r.blocks.Peek(size)
	r.err = err
	return data
}

// nextBlock returns whole lines where it can, and never splits a UTF-8 sequence.
func (r *reader) nextBlock() []byte {
	block := r.peek(blockSize)
	if len(block) == blockSize {
		end := bytes.LastIndexAny(block, "\r\n") + 1
		if end == 0 {
			for end = len(block) - 1; end > len(block)-utf8.UTFMax && !utf8.RuneStart(block[end]); {
				end--
			}
		}
		block = block[:end]
	}
	_, _ = r.blocks.Discard(len(block)) // cannot fail: the bytes are buffered
	return block
}

// decode judges each line alone, because files get joined and appended to by different programs.
func (r *reader) decode(block []byte) []byte {
	if utf8.Valid(block) {
		return block
	}
	r.decoded = r.decoded[:0]
	for line := range bytes.Lines(block) {
		if utf8.Valid(line) {
			r.decoded = append(r.decoded, line...)
			continue
		}
		for _, c := range line {
			r.decoded = utf8.AppendRune(r.decoded, charmap.Windows1252.DecodeByte(c))
		}
	}
	return r.decoded
}

// wideEncoding returns the encoding of text that is not made of single bytes, or nil.
func wideEncoding(sample []byte) encoding.Encoding {
	// Without a mark, UTF-16 shows in the zero half of every ASCII character.
	var zeros [2]int
	for i, c := range sample {
		if c == 0 {
			zeros[i%2]++
		}
	}
	starts := func(mark string) bool { return bytes.HasPrefix(sample, []byte(mark)) }
	halfZero := func(side int) bool { return zeros[side] > len(sample)/4 && zeros[1-side] <= len(sample)/16 }
	switch {
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe"), halfZero(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff"), halfZero(0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	default:
		return nil
	}
}
