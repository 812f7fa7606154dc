package store

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/driver"
)

// The format of a backup, which docs/storage.md describes.
const (
	backupMagic   = "secant backup\n"
	backupVersion = 1
	// maxBlock is twice the longest Diameter message, which is the most that a record holds.
	maxBlock = 32 << 20
)

type backupHeader struct {
	Version  uint64   `cbor:"1,keyasint,omitzero"`
	Kind     string   `cbor:"2,keyasint,omitzero"`
	Sequence uint64   `cbor:"3,keyasint,omitzero"`
	Tables   []string `cbor:"4,keyasint,omitzero"`
}

// Backup writes one snapshot of every table, while writes go on. kind names the store's owner.
func (s *Store) Backup(ctx context.Context, kind string, to io.Writer) error {
	view, err := s.Read(ctx)
	if err != nil {
		return err
	}
	if err := checkTables(s.tables); err != nil {
		return err
	}
	digest := sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(to, digest), 64<<10)
	// out keeps its first error, so each write that is not checked is followed by one that is.
	block := func(value any) error {
		encoded, err := encode(value)
		if err == nil {
			_, _ = out.Write(binary.BigEndian.AppendUint32(out.AvailableBuffer(), uint32(len(encoded))))
			_, err = out.Write(encoded)
		}
		return errors.Join(err, ctx.Err())
	}
	header := backupHeader{Version: backupVersion, Kind: kind, Sequence: s.visibleSequence.Load()}
	for _, table := range s.tables {
		header.Tables = append(header.Tables, table.table)
	}
	_, _ = out.WriteString(backupMagic)
	if err := block(header); err != nil {
		return err
	}
	for _, table := range s.tables {
		scanFrom(view, table.index, nil, nil, func(record any) bool { err = block(record); return err == nil })
		if err != nil {
			return err
		}
		_, _ = out.Write(binary.BigEndian.AppendUint32(nil, 0))
	}
	if err := out.Flush(); err != nil {
		return err
	}
	_, err = to.Write(digest.Sum(nil))
	return err
}

// Contents is a backup that has been read whole, and found valid.
type Contents struct {
	sequence uint64
	tables   map[*index][]any // has every table of the store
}

// ReadBackup reads and checks a backup, and changes nothing.
// It reports a fault in the backup itself as a *dataset.InvalidError.
func (s *Store) ReadBackup(ctx context.Context, kind string, from io.Reader) (*Contents, error) {
	if err := checkTables(s.tables); err != nil {
		return nil, err
	}
	digest, buffered := sha256.New(), bufio.NewReaderSize(from, 64<<10)
	in := &backupReader{from: io.TeeReader(buffered, digest)}
	header, err := in.readHeader(kind)
	if err != nil {
		return nil, err
	}
	contents := &Contents{header.Sequence, map[*index][]any{}}
	for _, table := range s.tables {
		contents.tables[table.index] = nil
	}
	for _, name := range header.Tables {
		table := s.table(name)
		if table == nil {
			return nil, invalidBackup("has the table %q, which this version of Secant lacks: it is damaged, or needs a newer one", name)
		}
		contents.tables[table.index], err = in.table(ctx, table)
		if err != nil {
			return nil, err
		}
	}
	want := digest.Sum(nil)
	if got, err := in.next(len(want)); err != nil {
		return nil, err
	} else if !bytes.Equal(got, want) {
		return nil, invalidBackup("is damaged: it fails its checksum")
	}
	if _, err := buffered.ReadByte(); err == nil {
		return nil, invalidBackup("is damaged: more follows its end")
	}
	return contents, nil
}

// Replace makes the store hold exactly these records. Sequence numbers go on from the higher of the two.
func (c *Contents) Replace(tx *Tx) {
	tx.sequence, tx.restored = max(tx.sequence, c.sequence), true
	for table, records := range c.tables {
		tx.scan(table, nil, nil, func(record any) bool { tx.replace(table, table.keyOf(record), nil); return true })
		for _, record := range records {
			tx.replace(table, table.keyOf(record), record)
		}
	}
}

// Restore replaces all records with those of a backup in one write, or changes nothing.
func (s *Store) Restore(ctx context.Context, kind string, from io.Reader) error {
	contents, err := s.ReadBackup(ctx, kind, from)
	if err != nil {
		return err
	}
	return s.Write(ctx, func(tx *Tx) error { contents.Replace(tx); return nil })
}

func invalidBackup(format string, args ...any) error {
	return &dataset.InvalidError{Problems: []input.Problem{{Message: "the backup " + fmt.Sprintf(format, args...)}}}
}

type backupReader struct {
	from   io.Reader
	buffer []byte
}

// next returns the next bytes, which are valid until it is called again.
func (r *backupReader) next(count int) ([]byte, error) {
	r.buffer = slices.Grow(r.buffer[:0], count)[:count]
	switch _, err := io.ReadFull(r.from, r.buffer); {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, invalidBackup("is cut short")
	case err != nil:
		return nil, fmt.Errorf("reading the backup: %w", err)
	}
	return r.buffer, nil
}

func (r *backupReader) block() ([]byte, error) {
	prefix, err := r.next(4)
	if err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(prefix)
	if length > maxBlock {
		return nil, invalidBackup("is damaged: a record claims %d bytes", length)
	}
	return r.next(int(length))
}

func (r *backupReader) readHeader(kind string) (header backupHeader, err error) {
	magic, err := r.next(len(backupMagic))
	if _, isShort := errors.AsType[*dataset.InvalidError](err); isShort || err == nil && string(magic) != backupMagic {
		return header, invalidBackup("is not one of Secant's: expected a file that starts with %q", backupMagic)
	} else if err != nil {
		return header, err
	}
	switch encoded, err := r.block(); {
	case err != nil:
		return header, err
	case driver.Unmarshal(encoded, &header) != nil:
		return header, invalidBackup("is damaged: its header is unreadable")
	case header.Version > backupVersion:
		return header, invalidBackup("has format version %d, and this version of Secant reads up to %d: run a newer one",
			header.Version, backupVersion)
	case header.Kind != kind:
		return header, invalidBackup("is of a backend of kind %q, not %q", header.Kind, kind)
	}
	return header, nil
}

func (r *backupReader) table(ctx context.Context, of *anyTable) ([]any, error) {
	var records []any
	for ctx.Err() == nil {
		encoded, err := r.block()
		if err != nil || len(encoded) == 0 {
			return records, err
		}
		record, err := of.decode(encoded)
		if err != nil {
			return nil, invalidBackup("is damaged: record %d of %q is unreadable", len(records)+1, of.table)
		}
		records = append(records, record)
	}
	return nil, ctx.Err()
}
