package kea

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math"
	"os"
	"slices"
	"strings"
	"syscall"
)

// Kea's lease file cleanup renames the live file to .1, merges that with .2 into .output, renames
// .output to .completed, removes .1 and .2, and renames .completed to .2. So .output is never needed.
const (
	copySuffix      = ".1"
	previousSuffix  = ".2"
	completedSuffix = ".completed"
)

// openAttempts exceeds the number of steps in one cleanup.
const openAttempts = 8

// Follower reads a lease file as it grows and is rotated. It is not safe for concurrent use.
type Follower struct {
	Path string
	// BadRow is told of each row that cannot be read whole.
	BadRow func(file string, line int, cause error)

	// These describe the files since the last ReadAll.
	Skipped    int    // rows that could not be read at all
	Headerless string // the first file that starts with a row, if any

	live *cursor
	rows []uint32 // a checksum of each
}

// Follow passes the rows that are new since the last call to take, oldest first. It reads a file that was renamed or
// removed too, since Kea may have written to it. Unless it reports that the file continues, ReadAll is due.
func (f *Follower) Follow(take func(Lease)) (continues bool) {
	if f.live == nil {
		return false
	}
	// This comes first, so that no row can slip in between the read and a rename.
	isNamed := f.live.isAt(f.Path)
	return f.live.isIntact() && f.read(f.live, take) == nil && isNamed
}

// ReadAll passes every row that Kea has to take, oldest first. It reports whether the files look cut short: they hold
// only the start of what they held, or one has a bad row, or lacks its header or the end of its last line.
func (f *Follower) ReadAll(take func(Lease)) (looksCut bool, err error) {
	files, err := openTogether(f.Path+completedSuffix, f.Path+previousSuffix, f.Path+copySuffix, f.Path)
	if err != nil {
		return false, err
	}
	defer func() { closeAll(files) }()
	completed, live := files[0], files[3]
	if live == nil {
		return false, &fs.PathError{Op: "open", Path: f.Path, Err: fs.ErrNotExist}
	}
	order := slices.DeleteFunc(slices.Clone(files), func(each *cursor) bool { return each == nil })
	if completed != nil {
		order = []*cursor{completed, live}
	}
	next := Follower{Path: f.Path, BadRow: f.BadRow, live: live}
	for _, each := range order {
		switch err := each.readHeader(); {
		case errors.Is(err, errEmpty) && each != live:
			looksCut = true
		case err != nil:
			return false, err
		case each.offset == 0 && next.Headerless == "":
			next.Headerless = each.file.Name()
		}
	}
	for _, each := range order {
		if err := next.read(each, take); err != nil {
			return false, err
		}
		looksCut = looksCut || each.isUnended || each.hasBadRow
	}
	isStart := len(next.rows) < len(f.rows) && slices.Equal(next.rows, f.rows[:len(next.rows)])
	files[3], *f = f.live, next
	return looksCut || isStart || f.Headerless != "", nil
}

// Close releases the file.
func (f *Follower) Close() {
	f.live.close()
	f.live = nil
}

// read leaves a last line that has no end yet for the next call.
func (f *Follower) read(c *cursor, take func(Lease)) error {
	lines := c.rest()
	for {
		line, err := lines.ReadString('\n')
		if errors.Is(err, io.EOF) {
			c.isUnended = line != ""
			return nil
		} else if err != nil {
			return err
		}
		c.pass(line)
		line = strings.TrimRight(line, "\r\n")
		if line == "" {
			continue
		}
		f.rows = append(f.rows, crc32.ChecksumIEEE([]byte(line)))
		lease, err := c.columns.parse(line)
		if err != nil {
			f.BadRow(c.file.Name(), c.line, err)
			c.hasBadRow = true
		}
		if lease.Prefix.IsValid() {
			take(lease)
		} else {
			f.Skipped++
		}
	}
}

// openTogether opens the files as they stood at one time, with nil for each that is absent.
func openTogether(paths ...string) ([]*cursor, error) {
	for range openAttempts {
		files := make([]*cursor, len(paths))
		for i, path := range paths {
			if file, err := os.Open(path); err == nil {
				files[i] = &cursor{file: file}
			} else if !errors.Is(err, fs.ErrNotExist) {
				closeAll(files)
				return nil, err
			}
		}
		steady := true
		for i, path := range paths {
			steady = steady && files[i].isAt(path)
		}
		if steady {
			return files, nil
		}
		closeAll(files)
	}
	return nil, errors.New("the lease files keep being renamed")
}

func closeAll(files []*cursor) {
	for _, each := range files {
		each.close()
	}
}

// cursor is a place after a whole line of an open file. Nil is an absent file.
type cursor struct {
	file      *os.File
	columns   header
	offset    int64
	line      int
	last      string // the line that ends at offset
	isUnended bool   // more follows, with no line end
	hasBadRow bool
}

func (c *cursor) close() {
	if c != nil {
		_ = c.file.Close() // it was only read
	}
}

func (c *cursor) isAt(path string) bool {
	named, err := os.Stat(path)
	if c == nil || err != nil {
		return c == nil && err != nil
	}
	opened, err := c.file.Stat()
	return err == nil && os.SameFile(named, opened)
}

// isIntact reports whether what was read has been neither cut nor written over.
func (c *cursor) isIntact() bool {
	last := make([]byte, len(c.last))
	_, err := c.file.ReadAt(last, c.offset-int64(len(last)))
	return err == nil && string(last) == c.last
}

func (c *cursor) rest() *bufio.Reader {
	return bufio.NewReader(io.NewSectionReader(c.file, c.offset, math.MaxInt64-c.offset))
}

func (c *cursor) pass(line string) {
	c.offset, c.line, c.last = c.offset+int64(len(line)), c.line+1, line
}

var errEmpty = errors.New("the file is empty, or ends within its header")

// ForeignError means that a path names something other than a lease file, and not a damaged one.
type ForeignError struct{ error }

// readHeader leaves the cursor before the first row.
func (c *cursor) readHeader() error {
	for lines := c.rest(); ; {
		line, err := lines.ReadString('\n')
		if errors.Is(err, io.EOF) {
			return fmt.Errorf("%s: %w", c.file.Name(), errEmpty)
		} else if err != nil {
			return err
		}
		text := strings.TrimRight(line, "\r\n")
		if implied, ok := impliedHeader(text); ok {
			c.columns = implied
			return nil
		}
		c.pass(line)
		if text == "" {
			continue
		}
		c.columns, err = parseHeader(text)
		if err == nil {
			return nil
		}
		err = fmt.Errorf("%s:%d: %w", c.file.Name(), c.line, err)
		if strings.ContainsAny(text, "\x000123456789") { // what is left of a row
			return err
		}
		return ForeignError{err}
	}
}

// Check reports whether the file can be opened and, unless it is still empty, starts like a lease file.
func Check(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	opened := &cursor{file: file}
	defer opened.close()
	switch err := opened.readHeader(); {
	case errors.Is(err, errEmpty):
		return nil
	case errors.Is(err, syscall.EISDIR):
		return ForeignError{err}
	default:
		return err
	}
}

// Cause words a failure to read a file, with its remedy if that is known.
func Cause(err error) string {
	if errors.Is(err, fs.ErrPermission) {
		return err.Error() + ": put the agent's user in the group of Kea's files (_kea on Debian), and restart the agent"
	}
	return err.Error()
}
