package kea

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"strings"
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

	live *cursor
}

// Poll passes the rows that are new since the last call to take, oldest first. If whole is true they
// are all that Kea has, and a lease that is not among them has ended. After an error the next call
// starts again from the beginning.
func (f *Follower) Poll(take func(Lease)) (whole bool, err error) {
	whole = f.live == nil || !f.live.continues()
	if whole {
		err = f.readAll(take)
	} else {
		err = f.live.read(take, f.BadRow)
	}
	if err != nil {
		f.Close()
	}
	return whole, err
}

// Close releases the file. A later Poll starts again from the beginning.
func (f *Follower) Close() {
	f.live.close()
	f.live = nil
}

func (f *Follower) readAll(take func(Lease)) error {
	f.Close()
	files, err := openTogether(f.Path+completedSuffix, f.Path+previousSuffix, f.Path+copySuffix, f.Path)
	if err != nil {
		return err
	}
	defer closeAll(files[:3])
	completed, previous, copied := files[0], files[1], files[2]
	f.live = files[3]
	if f.live == nil {
		return &fs.PathError{Op: "open", Path: f.Path, Err: fs.ErrNotExist}
	}
	order := []*cursor{previous, copied, f.live}
	if completed != nil {
		order = []*cursor{completed, f.live}
	}
	for _, each := range order {
		if each == nil {
			continue
		}
		if err := each.read(take, f.BadRow); err != nil {
			return err
		}
	}
	return nil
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
	file    *os.File
	columns header
	offset  int64
	line    int
	last    string // the line that ends at offset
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

// continues reports whether the file has been neither replaced nor written over.
func (c *cursor) continues() bool {
	last := make([]byte, len(c.last))
	_, err := c.file.ReadAt(last, c.offset-int64(len(last)))
	return err == nil && string(last) == c.last && c.isAt(c.file.Name())
}

// read leaves a last line that has no end yet for the next call.
func (c *cursor) read(take func(Lease), badRow func(string, int, error)) error {
	lines := bufio.NewReader(io.NewSectionReader(c.file, c.offset, math.MaxInt64-c.offset))
	for {
		line, err := lines.ReadString('\n')
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		c.offset, c.line, c.last = c.offset+int64(len(line)), c.line+1, line
		line = strings.TrimRight(line, "\r\n")
		switch {
		case line == "":
		case c.columns == nil:
			c.columns, err = parseHeader(line)
			if err != nil {
				return fmt.Errorf("%s:%d: %w", c.file.Name(), c.line, err)
			}
		default:
			lease, err := c.columns.parse(line)
			if err != nil {
				badRow(c.file.Name(), c.line, err)
			}
			if lease.Prefix.IsValid() {
				take(lease)
			}
		}
	}
}

// Check reports whether the file can be opened and, unless it is still empty, starts like a lease file.
func Check(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	line, err := bufio.NewReader(file).ReadString('\n')
	if errors.Is(err, io.EOF) {
		return nil
	} else if err != nil {
		return err
	}
	if _, err := parseHeader(strings.TrimRight(line, "\r\n")); err != nil {
		return fmt.Errorf("%s:1: %w", path, err)
	}
	return nil
}
