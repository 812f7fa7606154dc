package input

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const (
	textBlockSize      = 64 << 10
	encodingSampleSize = 512
	byteOrderMark      = "\ufeff"
)

// LostCharacter stands for characters that cannot be read. A file may already hold it, from another program.
const LostCharacter = "\ufffd"

// LostAdvice ends a message about a value that holds LostCharacter.
const LostAdvice = "has characters that are lost or in an unknown code page: expected a file saved as UTF-8"

// NewTextReader returns the text as UTF-8 with no byte-order mark, and with its line ends untouched.
// It reads UTF-8, UTF-16 and UTF-32, and takes a line that is not valid UTF-8 as Windows-1252.
// A word that is plainly in some other code page becomes LostCharacter.
func NewTextReader(source io.Reader) io.Reader { return &textReader{source: source} }

type textReader struct {
	source  io.Reader
	blocks  *bufio.Reader // nil until the first read has found the encoding
	pending []byte
	decoded []byte
	err     error
}

func (r *textReader) Read(p []byte) (int, error) {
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

func (r *textReader) start() {
	r.blocks = bufio.NewReaderSize(r.source, textBlockSize)
	sample := r.peek(encodingSampleSize)
	if wide := wideEncoding(sample); wide != nil && (r.err == nil || errors.Is(r.err, io.EOF)) {
		r.blocks = bufio.NewReaderSize(transform.NewReader(r.blocks, wide.NewDecoder()), textBlockSize)
		r.err = nil
		sample = r.peek(encodingSampleSize)
	}
	if bytes.HasPrefix(sample, []byte(byteOrderMark)) {
		_, _ = r.blocks.Discard(len(byteOrderMark)) // cannot fail: the bytes are buffered
	}
}

// peek remembers the source's error, which bufio reports only once.
func (r *textReader) peek(size int) []byte {
	if r.err != nil {
		data, _ := r.blocks.Peek(min(size, r.blocks.Buffered()))
		return data
	}
	data, err := r.blocks.Peek(size)
	r.err = err
	return data
}

// nextBlock returns whole lines where it can, and never splits a UTF-8 sequence.
func (r *textReader) nextBlock() []byte {
	block := r.peek(textBlockSize)
	if len(block) == textBlockSize {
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

// decode finds the encoding of each line separately, because files get joined and appended to by different programs.
func (r *textReader) decode(block []byte) []byte {
	if utf8.Valid(block) {
		return block
	}
	r.decoded = r.decoded[:0]
	for line := range bytes.Lines(block) {
		if utf8.Valid(line) {
			r.decoded = append(r.decoded, line...)
			continue
		}
		r.decoded = appendLegacy(r.decoded, line)
	}
	return r.decoded
}

// appendLegacy decodes a line that is not valid UTF-8.
func appendLegacy(dst, line []byte) []byte {
	keepUTF8 := isDamagedUTF8(line)
	for len(line) > 0 {
		c, size := utf8.DecodeRune(line)
		if size == 1 && c != utf8.RuneError || size > 1 && keepUTF8 {
			dst = append(dst, line[:size]...)
		} else if word := foreignWordLength(line); word > 0 && !keepUTF8 {
			dst, size = append(dst, LostCharacter...), word
		} else {
			dst, size = utf8.AppendRune(dst, charmap.Windows1252.DecodeByte(line[0])), 1
		}
		line = line[size:]
	}
	return dst
}

// isDamagedUTF8 reports whether the line is UTF-8 with a few stray bytes, and not text in a code page of which
// some bytes form valid UTF-8 by chance.
func isDamagedUTF8(line []byte) bool {
	sequences, strays, latin := 0, 0, false
	for len(line) > 0 {
		c, size := utf8.DecodeRune(line)
		if size > 1 {
			sequences, latin = sequences+1, latin || c <= 0xff
		} else if c == utf8.RuneError {
			strays++
		}
		line = line[size:]
	}
	return sequences > 2*strays || latin && sequences >= strays
}

// foreignWordLength returns the length of the run of high bytes that starts the text, or zero if it is short.
// Western languages have no long runs, so one is a word in a Cyrillic, Greek or East Asian code page.
func foreignWordLength(text []byte) int {
	const shortest, noBreakSpace = 4, 0xa0
	length := 0
	for length < len(text) && text[length] >= utf8.RuneSelf && text[length] != noBreakSpace {
		length++
	}
	if length < shortest {
		return 0
	}
	return length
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
	halfZero := func(side int) bool { return zeros[side] > len(sample)/8 && zeros[1-side] <= len(sample)/16 }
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
