package hss

import (
	"context"
	"io"
	"strings"

	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/overlay"
	"github.com/secant-dra/secant/wire"
)

var subscribers = overlay.Define(overlay.Kind[subscriber]{
	Name: "subscribers", Columns: subscriberColumns(),
	Key: overlay.Term[subscriber]{
		Column: "imsi", Of: func(s *subscriber) string { return s.Cells.Get("imsi") }, Read: digitsBy((*csvfile.Row).IMSI),
	},
	Searches: []overlay.Term[subscriber]{{
		Column: "msisdn", Of: func(s *subscriber) string { return s.Cells.Get("msisdn") }, Read: digitsBy((*csvfile.Row).MSISDN),
		Without: (*subscriber).withoutMSISDN,
	}},
	Reader: func() func(*csvfile.Row) *subscriber { return readSubscriber },
	Record: func(s *subscriber) dataset.Record { return s.Cells.Record() },
})

func digitsBy(read func(*csvfile.Row, string) (wire.Digits, bool)) func(*csvfile.Row, string) string {
	return func(row *csvfile.Row, column string) string {
		digits, _ := read(row, column)
		return digits.String()
	}
}

func (s *subscriber) withoutMSISDN() *subscriber {
	left, record := *s, s.Cells.Record()
	delete(record, "msisdn")
	left.MSISDN, left.Cells = 0, overlay.Pack(record)
	return &left
}

// cellsOf gives each cell of a sound row its one spelling. It keeps those that no answer uses.
func cellsOf(row *csvfile.Row) overlay.Cells {
	record := dataset.Record(row.Record())
	for column := range record {
		switch {
		case column == "imsi":
			record[column] = digitsBy((*csvfile.Row).IMSI)(row, column)
		case column == "msisdn", strings.HasSuffix(column, "_number"):
			record[column] = digitsBy((*csvfile.Row).MSISDN)(row, column)
		case strings.HasSuffix(column, "_address"):
			address, _ := row.Addr(column)
			record[column] = address.String()
		case strings.HasSuffix(column, "_capabilities"):
			record[column] = nameCapabilities(readCapabilities(row, column))
		case column == "lmsi":
			var local lmsi
			row.Text(column, &local)
			record[column] = local.String()
		case column == "sgsn_s4":
			record[column] = "no"
			if isS4, _ := row.Bool(column); isS4 {
				record[column] = "yes"
			}
		}
	}
	return overlay.Pack(record)
}

// Datasets implements dataset.Holder.
func (s *server) Datasets() []dataset.Set { return []dataset.Set{s.subscribers} }

// Backup implements dataset.Archiver.
func (s *server) Backup(ctx context.Context, to io.Writer) error {
	return s.records.Backup(ctx, kindName, to)
}

// Restore implements dataset.Archiver.
func (s *server) Restore(ctx context.Context, from io.Reader) error {
	defer s.files.Save(ctx)
	return s.records.Restore(ctx, kindName, from)
}

// StoreHealth implements store.Owner.
func (s *server) StoreHealth() store.Health { return s.records.Health() }
