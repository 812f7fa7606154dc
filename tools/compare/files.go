package main

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/secant-dra/secant/internal/cli/bench"
)

const (
	addressRange = bench.DefaultRange
	firstAddress = 100<<24 | 64<<16
	addressCount = 1 << 22
	proxyRanges  = 100_000
	servers      = 16 // among which the large tables are shared

	addressHeader = "address_realm,range,target"
)

// generate returns the path of a CSV file, and writes it unless it is there already.
func (s settings) generate(title, header string, rows int, write func(out io.Writer, row uint64)) (string, error) {
	path := filepath.Join(s.files, fmt.Sprintf("%s-%d.csv", title, rows))
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	file, err := os.Create(path + ".partial")
	if err != nil {
		return "", err
	}
	out := bufio.NewWriterSize(file, 1<<20)
	fmt.Fprintln(out, header)
	for row := range uint64(rows) {
		write(out, row)
	}
	// Without the sync, the kernel would write the file back during a measurement.
	if err := errors.Join(out.Flush(), file.Sync(), file.Close()); err != nil {
		return "", err
	}
	return path, os.Rename(file.Name(), path)
}

func addressAt(offset uint64) netip.Addr {
	var address [4]byte
	binary.BigEndian.PutUint32(address[:], firstAddress+uint32(offset))
	return netip.AddrFrom4(address)
}

func serverName(number uint64) string { return fmt.Sprintf("server%d.core.example", number%servers) }

// adjoiningRanges cuts the load's range into rows for the echo server, and gives all of it to each of the others.
func (s settings) adjoiningRanges(title string, others ...string) (string, error) {
	return s.generate(title, addressHeader, proxyRanges+len(others), func(out io.Writer, row uint64) {
		if row >= proxyRanges {
			fmt.Fprintf(out, "public,%s,%s\n", addressRange, others[row-proxyRanges])
			return
		}
		first, next := row*addressCount/proxyRanges, (row+1)*addressCount/proxyRanges
		fmt.Fprintf(out, "public,%s-%s,%s\n", addressAt(first), addressAt(next-1), echoIdentity)
	})
}

// overlappingRanges has random ranges of up to 4,096 addresses. At any size, about six cover each address.
func (s settings) overlappingRanges(rows int) (string, error) {
	random := rand.New(rand.NewPCG(1, 2))
	return s.generate("overlapping", addressHeader, rows, func(out io.Writer, row uint64) {
		first := random.Uint64N(64 * uint64(rows))
		fmt.Fprintf(out, "public,%s-%s,%s\n", addressAt(first), addressAt(first+random.Uint64N(4<<random.IntN(11))), serverName(row))
	})
}

// subscribers has IMSIs in no order, spread over all ten billion of one network.
func (s settings) subscribers(rows int) (string, error) {
	const network, stride = 10_000_000_000, 6_180_339_887 // they share no factor, so no IMSI comes twice
	return s.generate("subscribers", "type,match,target", rows, func(out io.Writer, row uint64) {
		fmt.Fprintf(out, "imsi,00101%010d,%s\n", row*stride%network, serverName(row))
	})
}

func (s settings) lines(rows int) (string, error) {
	const header = "logical_access_id,user_name,country,city,street,house_number"
	return s.generate("lines", header, rows, func(out io.Writer, row uint64) {
		fmt.Fprintf(out, "line-%d,user%d@isp.example,FR,Town %d,Street %d,%d\n", row, row, row/10_000, row/100, row%100+1)
	})
}

func (s settings) sessions(rows int) (string, error) {
	return s.generate("sessions", "address,address_realm,logical_access_id", rows, func(out io.Writer, row uint64) {
		fmt.Fprintf(out, "%s,public,line-%d\n", addressAt(row), row)
	})
}

// boundAddresses has one range, which holds the addresses of that many sessions.
func (s settings) boundAddresses(sessions int) (string, error) {
	return s.generate(fmt.Sprintf("bound-%d", sessions), addressHeader, 1, func(out io.Writer, _ uint64) {
		fmt.Fprintf(out, "public,%s-%s,clf.access.example\n", addressAt(0), addressAt(uint64(sessions)-1))
	})
}
