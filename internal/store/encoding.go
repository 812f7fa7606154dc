package store

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"
)

// encoding turns records into their stored form, which docs/storage.md describes, and back.
type encoding struct {
	encoder cbor.EncMode
	decoder cbor.DecMode
	compact map[*index]func(record any)
	// maxRecord bounds a record with its key, unless it is zero.
	maxRecord int
}

func newEncoding(tables []Schema) (*encoding, error) {
	compact := map[*index]func(any){}
	for _, table := range tables {
		if with, ok := table.(compacted); ok {
			compact[table.primaryIndex()] = with.compact
		}
		if err := checkType(table.primaryIndex().record); err != nil {
			return nil, fmt.Errorf("table %s cannot be stored: %w", table.primaryIndex().table, err)
		}
	}
	// CBOR's text must be UTF-8, which a line identifier need not be.
	encoder, encoderErr := cbor.EncOptions{String: cbor.StringToByteString, Time: cbor.TimeRFC3339NanoUTC}.EncMode()
	decoder, decoderErr := cbor.DecOptions{
		ByteStringToString: cbor.ByteStringToStringAllowed,
		ByteStringToTime:   cbor.ByteStringToTimeAllowed,
		MaxArrayElements:   math.MaxInt32,
	}.DecMode()
	return &encoding{encoder: encoder, decoder: decoder, compact: compact}, errors.Join(encoderErr, decoderErr)
}

func (e *encoding) encode(record any) ([]byte, error) {
	if err := checkTimes(reflect.ValueOf(record)); err != nil {
		return nil, err
	}
	return e.encoder.Marshal(record)
}

// encodeRecord also refuses a record that is too large for the medium.
func (e *encoding) encodeRecord(table *index, record any) ([]byte, error) {
	encoded, err := e.encode(record)
	if err == nil && e.maxRecord > 0 {
		if size := len(encoded) + len(table.keyOf(record)); size > e.maxRecord {
			return nil, fmt.Errorf("a record of %s has %d bytes, and this store takes up to %d", table.table, size, e.maxRecord)
		}
	}
	return encoded, err
}

func (e *encoding) decode(table *index, encoded []byte) (any, error) {
	record := reflect.New(table.record).Interface()
	err := e.decoder.Unmarshal(encoded, record)
	if compact := e.compact[table]; compact != nil && err == nil {
		compact(record)
	}
	return record, err
}

// checkType refuses a type whose stored form would depend on names in Go, or would leave something out.
func checkType(of reflect.Type) error {
	switch of {
	case reflect.TypeFor[time.Time](), reflect.TypeFor[netip.Prefix](), reflect.TypeFor[netip.Addr]():
		return nil
	}
	switch of.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return checkType(of.Elem())
	case reflect.Struct:
		return checkFields(of)
	case reflect.Map, reflect.Interface, reflect.Chan, reflect.Func, reflect.UnsafePointer:
		return fmt.Errorf("%s is not plain data", of)
	default:
		return nil
	}
}

func checkFields(of reflect.Type) error {
	taken := map[uint64]bool{}
	for field := range of.Fields() {
		if field.Tag.Get("cbor") == "-" {
			continue
		}
		text, options, _ := strings.Cut(field.Tag.Get("cbor"), ",")
		number, err := strconv.ParseUint(text, 10, 16)
		if err != nil || taken[number] || options != "keyasint,omitzero" || !field.IsExported() {
			return fmt.Errorf("%s.%s must be exported and tagged `cbor:\"N,keyasint,omitzero\"`, with a number of its own", of, field.Name)
		}
		taken[number] = true
		if err := checkType(field.Type); err != nil {
			return err
		}
	}
	return nil
}

// checkTimes refuses a time that RFC 3339 cannot express, which would be written but never read back.
func checkTimes(value reflect.Value) error {
	var err error
	switch value = reflect.Indirect(value); value.Kind() {
	case reflect.Struct:
		if value.Type() == reflect.TypeFor[time.Time]() {
			moment, _ := reflect.TypeAssert[time.Time](value)
			if year := moment.UTC().Year(); year < 0 || year > 9999 {
				return fmt.Errorf("a time in the year %d cannot be stored", year)
			}
		} else if value.NumField() > 0 && value.Field(0).CanInterface() {
			for i := 0; i < value.NumField() && err == nil; i++ {
				err = checkTimes(value.Field(i))
			}
		}
	case reflect.Slice, reflect.Array:
		for i := 0; i < value.Len() && err == nil && value.Type().Elem().Kind() != reflect.Uint8; i++ {
			err = checkTimes(value.Index(i))
		}
	default:
	}
	return err
}
