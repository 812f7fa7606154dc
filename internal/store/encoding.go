package store

import (
	"fmt"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/secant-dra/secant/internal/store/driver"
)

// encode returns a record's stored form, which docs/storage.md describes.
func encode(record any) ([]byte, error) {
	if err := checkTimes(reflect.ValueOf(record)); err != nil {
		return nil, err
	}
	return driver.Marshal(record)
}

// encode also refuses a record of more than maxRecord bytes with its key, unless that is zero.
func (c change) encode(maxRecord int) (stored driver.Change, err error) {
	stored = driver.Change{Table: c.table.table, Key: c.key, Existed: c.before != nil}
	if c.after == nil {
		return stored, nil
	}
	stored.Value, err = encode(c.after)
	if size := len(stored.Value) + len(c.key); err == nil && maxRecord > 0 && size > maxRecord {
		err = fmt.Errorf("a record of %s has %d bytes, and this store takes up to %d", stored.Table, size, maxRecord)
	}
	return stored, err
}

func (t anyTable) decode(encoded []byte) (any, error) {
	record := reflect.New(t.record).Interface()
	err := driver.Unmarshal(encoded, record)
	if t.compact != nil && err == nil {
		t.compact(record)
	}
	return record, err
}

func checkTables(tables []anyTable) error {
	for _, each := range tables {
		if err := checkType(each.record); err != nil {
			return fmt.Errorf("table %s cannot be stored: %w", each.table, err)
		}
	}
	return nil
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
			return fmt.Errorf("%s.%s must be exported and tagged `cbor:\"N,keyasint,omitzero\"`, with a number of its own",
				of, field.Name)
		}
		taken[number] = true
		if field.Type == reflect.PointerTo(of) {
			continue // it is being checked
		}
		if err := checkType(field.Type); err != nil {
			return err
		}
	}
	return nil
}

// checkTimes refuses a time that RFC 3339 cannot express, which would be written but never read back.
func checkTimes(value reflect.Value) error {
	var err error
	value = reflect.Indirect(value)
	switch value.Kind() {
	case reflect.Struct:
		if value.Type() == reflect.TypeFor[time.Time]() {
			when, _ := reflect.TypeAssert[time.Time](value)
			if year := when.UTC().Year(); year < 0 || year > 9999 {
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
