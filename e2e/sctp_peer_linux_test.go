package e2e

import (
	"bytes"
	"errors"
	"net"
	"os"
	"strconv"
	"syscall"
	"testing"

	"github.com/ishidawataru/sctp"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/diameter/transport"
)

func needSCTP(t *testing.T) {
	t.Helper()
	if err := transport.SCTPAvailable(); err != nil && os.Getenv("REQUIRE_SCTP") == "true" {
		t.Fatal(err)
	} else if err != nil {
		t.Skipf("run this test under tools/with-sctp: %v", err)
	}
}

// sctpPort waits until an agent or an echo server listens on SCTP, and returns the port.
func sctpPort(process *harness.Process) string {
	return process.WaitLog(`listening.*?sctp://\S*?:([1-9]\d*)\b`)[1]
}

// sctpPeer is a scripted peer on the library's own blocking socket. It sees streams and payload ids.
type sctpPeer struct {
	raw.Node
	t    *testing.T
	conn *sctp.SCTPConn
}

func loopbackSCTP(port int) *sctp.SCTPAddr {
	return &sctp.SCTPAddr{IPAddrs: []net.IPAddr{{IP: net.IPv4(127, 0, 0, 1)}}, Port: port}
}

// configureSCTP bounds each blocking call, and asks for the stream and the payload id of each message.
func configureSCTP(_, _ string, socket syscall.RawConn) (err error) {
	limit := syscall.NsecToTimeval(harness.Timeout.Nanoseconds())
	_ = socket.Control(func(descriptor uintptr) {
		if err = syscall.SetsockoptTimeval(int(descriptor), syscall.SOL_SOCKET, syscall.SO_RCVTIMEO, &limit); err == nil {
			err = syscall.SetsockoptString(int(descriptor), sctp.SOL_SCTP, sctp.SCTP_EVENTS, "\x01")
		}
	})
	return err
}

var scriptedSCTP = sctp.SocketConfig{Control: configureSCTP, InitMsg: sctp.InitMsg{NumOstreams: 8, MaxInstreams: 8}}

// uninterrupted repeats a call that a signal of the Go runtime cut short.
func uninterrupted(t *testing.T, call func() error) {
	t.Helper()
	err := call()
	for errors.Is(err, syscall.EINTR) {
		err = call()
	}
	if err != nil {
		t.Fatal(err)
	}
}

func dialSCTP(t *testing.T, port, host string) *sctpPeer {
	t.Helper()
	number, _ := strconv.Atoi(port)
	peer := &sctpPeer{Node: raw.Node{Host: host}, t: t}
	uninterrupted(t, func() (err error) {
		peer.conn, err = scriptedSCTP.Dial("sctp4", loopbackSCTP(0), loopbackSCTP(number))
		return err
	})
	t.Cleanup(func() { _ = peer.conn.Close() })
	return peer
}

func (p *sctpPeer) send(message *raw.Message, stream uint16, payloadID uint32) {
	p.t.Helper()
	uninterrupted(p.t, func() error {
		_, err := p.conn.SCTPWrite(message.Encode(), &sctp.SndRcvInfo{Stream: stream, PPID: payloadID})
		return err
	})
}

// next checks that an SCTP message is one whole Diameter message, with payload id 46.
func (p *sctpPeer) next() (message *raw.Message, stream uint16) {
	p.t.Helper()
	var (
		buffer = make([]byte, 8<<10)
		count  int
		info   *sctp.SndRcvInfo
	)
	uninterrupted(p.t, func() (err error) {
		count, info, err = p.conn.SCTPRead(buffer)
		return err
	})
	data := bytes.NewReader(buffer[:count])
	message, err := raw.Read(data)
	if err != nil || data.Len() > 0 || info.PPID != 46 {
		p.t.Fatalf("got payload id %d, %d bytes too many, and %v: %v", info.PPID, data.Len(), message, err)
	}
	return message, info.Stream
}

func (p *sctpPeer) sendCER() *raw.Message {
	p.t.Helper()
	p.send(p.Base(raw.CER, p.Capabilities()...), 0, 46)
	cea, stream := p.next()
	if cea.Result() != raw.Success || stream != 0 {
		p.t.Fatalf("on stream %d: %v", stream, cea)
	}
	return cea
}
