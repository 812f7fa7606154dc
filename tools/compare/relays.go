package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
)

const (
	echoIdentity = "echo.access.example"
	addressRange = "100.64.0.0/10"
	addressCount = 1 << 22

	secant       = "Secant"
	freeDiameter = "freeDiameter"
	otp          = "OTP"
	haproxy      = "HAProxy"
)

// relay is a program to put between the load and the echo server.
type relay struct {
	name              string
	program, packages string // what must be installed
	// prepare writes its files and returns its command line.
	prepare func(s settings, port, echoPort int) ([]string, error)
}

func relays() []relay {
	return []relay{
		{secant, "", "", prepareSecant},
		{freeDiameter, "freeDiameterd", "freediameterd freediameter-extensions openssl", script("freediameter-relay")},
		{otp, "escript", "erlang-base erlang-diameter", script("otp-relay")},
		{haproxy, "haproxy", "haproxy", prepareHAProxy},
	}
}

func script(name string) func(settings, int, int) ([]string, error) {
	return func(s settings, port, echoPort int) ([]string, error) {
		return []string{filepath.Join(s.root, "tools", name), strconv.Itoa(port), fmt.Sprintf("%s=%d", echoIdentity, echoPort)}, nil
	}
}

func prepareSecant(s settings, port, echoPort int) ([]string, error) {
	config := filepath.Join(s.folder, "secant.yaml")
	return []string{s.binary, "run", "-c", config}, errors.Join(
		os.WriteFile(filepath.Join(s.folder, "ranges.csv"), addressTable(s.ranges), 0o600),
		os.WriteFile(config, fmt.Appendf(nil, `identity: dra.example
realm: example
listen: tcp://127.0.0.1:%d
peers:
  - {identity: %s, connect: "tcp://127.0.0.1:%d"}
  - {identity: "*.ims.example"}
tables:
  ranges: {kind: address, file: ranges.csv}
routes:
  - {name: by-address, match: {application: e2}, lookup: ranges, action: proxy}
`, port, echoIdentity, echoPort), 0o600))
}

// addressTable cuts the load's range into rows of nearly equal size.
func addressTable(rows int) []byte {
	base := binary.BigEndian.Uint32(netip.MustParsePrefix(addressRange).Addr().AsSlice())
	address := func(offset int64) netip.Addr {
		return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, base+uint32(offset))))
	}
	table := []byte("address_realm,range,target\n")
	for row := range int64(rows) {
		first, next := row*addressCount/int64(rows), (row+1)*addressCount/int64(rows)
		table = fmt.Appendf(table, "public,%s-%s,%s\n", address(first), address(next-1), echoIdentity)
	}
	return table
}

func prepareHAProxy(s settings, port, echoPort int) ([]string, error) {
	config := filepath.Join(s.folder, "haproxy.cfg")
	return []string{"haproxy", "-db", "-f", config}, os.WriteFile(config, fmt.Appendf(nil, `global
  nbthread 1
  maxconn 100
listen copy
  mode tcp
  timeout connect 5s
  timeout client 1m
  timeout server 1m
  bind 127.0.0.1:%d
  server echo 127.0.0.1:%d
`, port, echoPort), 0o600)
}
