package transport

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime/pprof"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/secant-dra/secant/wire"
)

const sctpTimeout = 30 * time.Second

func needSCTP(t *testing.T) {
	t.Helper()
	if err := SCTPAvailable(); err != nil && os.Getenv("REQUIRE_SCTP") == "true" {
		t.Fatal(err)
	} else if err != nil {
		t.Skipf("run this test under tools/with-sctp: %v", err)
	}
}

func sctpMust[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func sctpListen(t *testing.T, hosts string, options SCTPOptions) (net.Listener, URL) {
	t.Helper()
	needSCTP(t)
	url := sctpMust(ParseURL("sctp://" + hosts + ":0"))
	listener := sctpMust(listenSCTP(t.Context(), url, options))
	t.Cleanup(func() { _ = listener.Close() })
	return listener, url.BoundTo(listener)
}

func sctpConnect(t *testing.T, listener net.Listener, url URL, options SCTPOptions) (dialled, accepted *sctpConn) {
	t.Helper()
	dialled = sctpMust(dialSCTP(t.Context(), url, options)).(*sctpConn)
	accepted = sctpMust(listener.Accept()).(*sctpConn)
	for _, conn := range []*sctpConn{dialled, accepted} {
		_ = conn.SetDeadline(time.Now().Add(sctpTimeout))
		t.Cleanup(func() { _ = conn.Close() })
	}
	return dialled, accepted
}

// sctpPair returns both ends of an association, after a CER and a CEA.
func sctpPair(t *testing.T) (dialled, accepted *sctpConn) {
	t.Helper()
	listener, url := sctpListen(t, "127.0.0.1", SCTPOptions{})
	dialled, accepted = sctpConnect(t, listener, url, SCTPOptions{})
	sctpPass(t, dialled, accepted, sctpMessage(wire.CapabilitiesExchange, 0, 20))
	sctpPass(t, accepted, dialled, sctpMessage(wire.CapabilitiesExchange, 0, 20))
	return dialled, accepted
}

// sctpMessage returns a request whose body is a pattern.
func sctpMessage(command wire.Command, application uint32, size int) []byte {
	message := make([]byte, size)
	for i := range message {
		message[i] = byte(i % 251)
	}
	binary.BigEndian.PutUint32(message, 1<<24|uint32(size))
	binary.BigEndian.PutUint32(message[4:], 1<<31|uint32(command))
	binary.BigEndian.PutUint32(message[8:], application)
	return message
}

func sctpPass(t *testing.T, from, to net.Conn, data []byte) {
	t.Helper()
	sctpMust(from.Write(data))
	sctpExpect(t, to, data)
}

func sctpExpect(t *testing.T, conn net.Conn, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%d bytes did not arrive as sent: %v", len(want), err)
	}
}

func TestSCTPMissingIsExplained(t *testing.T) {
	if SCTPAvailable() == nil {
		t.Skip("this kernel has SCTP")
	}
	url := sctpMust(ParseURL("sctp://127.0.0.1:3868"))
	_, dialling := dialSCTP(t.Context(), url, SCTPOptions{})
	_, listening := listenSCTP(t.Context(), url, SCTPOptions{})
	for _, err := range []error{dialling, listening} {
		if err == nil || !strings.Contains(err.Error(), "or use tcp://") {
			t.Errorf("no advice in %v", err)
		}
	}
}

func TestSCTPIsMultihomedAtBothEnds(t *testing.T) {
	for _, hosts := range []string{"127.0.0.1,127.0.0.2", "[::1]", "127.0.0.1,[::1]"} {
		listener, url := sctpListen(t, hosts, SCTPOptions{})
		source := sctpMust(resolveSCTP(t.Context(), url)).ips
		dialled, accepted := sctpConnect(t, listener, url, SCTPOptions{Source: source})
		for i, end := range []net.Addr{dialled.LocalAddr(), dialled.RemoteAddr(), accepted.LocalAddr(), accepted.RemoteAddr()} {
			got := IPs(end)
			if len(got) != len(source) || !slices.Contains(got, source[0]) || !slices.Contains(got, source[len(source)-1]) {
				t.Errorf("%s: end %d has the addresses %v", hosts, i, got)
			}
		}
	}
}

func TestSCTPAnnouncesOnlyTheSourceItNeeds(t *testing.T) {
	listener, url := sctpListen(t, "127.0.0.1", SCTPOptions{})
	_, accepted := sctpConnect(t, listener, url, SCTPOptions{})
	if got := fmt.Sprint(IPs(accepted.RemoteAddr())); got != "[127.0.0.1]" {
		t.Errorf("the peer learnt %s", got)
	}
}

func TestSCTPOptionsReachTheAssociation(t *testing.T) {
	options := SCTPOptions{
		Streams: 3, Heartbeat: 7 * time.Second, RTOInitial: 400 * time.Millisecond, RTOMin: 200 * time.Millisecond,
		RTOMax: 800 * time.Millisecond, SACKDelay: 40 * time.Millisecond, PathRetransmissions: 4, Retransmissions: 9,
	}
	listener, url := sctpListen(t, "127.0.0.1", options)
	dialled, accepted := sctpConnect(t, listener, url, options)
	for _, conn := range []*sctpConn{dialled, accepted} {
		var (
			rto         sctpRTOInfo
			association sctpAssociationParameters
			path        sctpPathParameters
			sack        sctp.SackTimer
		)
		_ = conn.raw.Control(func(descriptor uintptr) {
			s := sctpSocket(descriptor)
			if err := errors.Join(getSCTPOption(s, sctp.SCTP_RTOINFO, &rto), getSCTPOption(s, sctp.SCTP_ASSOCINFO, &association),
				getSCTPOption(s, sctp.SCTP_PEER_ADDR_PARAMS, &path), getSCTPOption(s, sctp.SCTP_DELAYED_SACK, &sack)); err != nil {
				t.Error(err)
			}
		})
		got := fmt.Sprint(conn.streams, path.heartbeat, rto.initial, rto.lowest, rto.highest, sack.SackDelay,
			path.retransmissions, association.retransmissions)
		if want := "3 7000 400 200 800 40 4 9"; got != want {
			t.Errorf("the kernel has %s, want %s", got, want)
		}
	}
}

func TestSCTPCarriesLargeMessagesInPieces(t *testing.T) {
	dialled, accepted := sctpPair(t)
	large := sctpMessage(306, 1, min(1<<20, dialled.MaxMessage()))
	data := slices.Concat(sctpMessage(306, 1, 24), large, sctpMessage(306, 1, 20), large, large, large, sctpMessage(306, 1, 400))
	var writer sync.WaitGroup
	writer.Go(func() {
		for _, piece := range [][]byte{data[:7], data[7:30], data[30:70_001], data[70_001:]} {
			if count, err := dialled.Write(piece); err != nil || count != len(piece) {
				t.Errorf("wrote %d of %d: %v", count, len(piece), err)
			}
		}
	})
	sctpExpect(t, accepted, data)
	writer.Wait()
	if _, err := dialled.Write(sctpMessage(306, 1, dialled.MaxMessage()+4)); err == nil ||
		!strings.Contains(err.Error(), "wmem_max") {
		t.Errorf("a message over the send buffer got %v", err)
	}
}

func TestSCTPWriteNowStopsAtAMessage(t *testing.T) {
	dialled, accepted := sctpPair(t)
	const size = 16 << 10
	data := bytes.Repeat(sctpMessage(306, 1, size), 512)
	count := dialled.WriteNow(data)
	if count == 0 || count == len(data) || count%size != 0 {
		t.Fatalf("wrote %d of %d bytes", count, len(data))
	}
	var writer sync.WaitGroup
	writer.Go(func() { sctpMust(dialled.Write(data[count:])) })
	sctpExpect(t, accepted, data)
	writer.Wait()
}

func TestSCTPDisconnectWaitsForOtherStreams(t *testing.T) {
	dialled, accepted := sctpPair(t)
	request := sctpMessage(306, 1, 40)
	data := slices.Concat(request, sctpMessage(wire.DisconnectPeer, 0, 20))
	if count := dialled.WriteNow(data); count != len(request) {
		t.Fatalf("%d bytes went at once, want the request alone", count)
	}
	sctpMust(dialled.Write(data[len(request):]))
	sctpExpect(t, accepted, data)
}

func TestSCTPDoesNotAllocate(t *testing.T) {
	dialled, accepted := sctpPair(t)
	message, buffer := sctpMessage(306, 1, 200), make([]byte, 4096)
	if count := testing.AllocsPerRun(200, func() {
		sctpMust(dialled.Write(message))
		sctpMust(accepted.Read(buffer))
		dialled.WriteNow(message)
		sctpMust(accepted.Read(buffer))
	}); count != 0 {
		t.Errorf("%v allocations", count)
	}
}

func TestSCTPIdleAssociationsAddNoThreads(t *testing.T) {
	listener, url := sctpListen(t, "127.0.0.1", SCTPOptions{})
	const associations = 500
	before := pprof.Lookup("threadcreate").Count()
	var readers sync.WaitGroup
	var conns []*sctpConn
	for range associations {
		dialled, accepted := sctpConnect(t, listener, url, SCTPOptions{})
		conns = append(conns, dialled, accepted)
		_ = accepted.SetDeadline(time.Time{})
		readers.Go(func() { _, _ = accepted.Read(make([]byte, 64)) })
	}
	added := pprof.Lookup("threadcreate").Count() - before
	t.Logf("%d associations added %d threads", associations, added)
	// The runtime starts a few of its own as the heap grows.
	if added > associations/20 {
		t.Fail()
	}
	for _, conn := range conns {
		_ = conn.Close()
	}
	readers.Wait()
}

func TestSCTPDeadlinesAndClose(t *testing.T) {
	dialled, accepted := sctpPair(t)
	buffer := make([]byte, 64)
	_ = accepted.SetReadDeadline(time.Now().Add(20 * time.Millisecond))
	if _, err := accepted.Read(buffer); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a read past its deadline got %v", err)
	}
	_ = accepted.SetReadDeadline(time.Now().Add(sctpTimeout))
	sctpPass(t, dialled, accepted, sctpMessage(306, 1, 40))

	_ = dialled.SetWriteDeadline(time.Now().Add(200 * time.Millisecond))
	if _, err := dialled.Write(bytes.Repeat(sctpMessage(306, 1, 64<<10), 128)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a write to a peer that does not read got %v", err)
	}
	time.AfterFunc(20*time.Millisecond, func() { _ = dialled.Close() })
	if _, err := dialled.Read(buffer); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a read across Close got %v", err)
	}
}

func TestSCTPShutdownEndsBothReaders(t *testing.T) {
	dialled, accepted := sctpPair(t)
	last := sctpMessage(306, 1, 40)
	sctpMust(dialled.Write(last))
	if err := dialled.CloseWrite(); err != nil {
		t.Fatal(err)
	}
	if got, err := io.ReadAll(accepted); err != nil || !bytes.Equal(got, last) {
		t.Errorf("the peer read %x: %v", got, err)
	}
	if got, err := io.ReadAll(dialled); err != nil || len(got) > 0 {
		t.Errorf("we read %x: %v", got, err)
	}
}

func TestSCTPFailuresAreNamed(t *testing.T) {
	listener, url := sctpListen(t, "127.0.0.1", SCTPOptions{})
	if _, err := listenSCTP(t.Context(), url, SCTPOptions{}); !errors.Is(err, unix.EADDRINUSE) {
		t.Errorf("a second listener got %v", err)
	}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := dialSCTP(cancelled, url, SCTPOptions{}); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled dial got %v", err)
	}
	_ = listener.Close()
	if _, err := listener.Accept(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a closed listener got %v", err)
	}
	if _, err := dialSCTP(t.Context(), url, SCTPOptions{}); !errors.Is(err, unix.ECONNREFUSED) {
		t.Errorf("a closed port got %v", err)
	}
}
