package peers

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
)

func tcpPair(t *testing.T) (near, far *net.TCPConn) {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	near, err = net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { near.Close() })
	far, err = listener.AcceptTCP()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { far.Close() })
	return near, far
}

func TestTheSocketReaderEndsAsAnOrdinaryReadDoes(t *testing.T) {
	const sent = "enough bytes for a long streak of reads, taken one at a time"
	for name, end := range map[string]func(near, far *net.TCPConn){
		"closed":   func(_, far *net.TCPConn) { far.Close() },
		"reset":    func(_, far *net.TCPConn) { _ = far.SetLinger(0); far.Close() },
		"deadline": func(near, _ *net.TCPConn) { _ = near.SetReadDeadline(pastDeadline) },
		"our own":  func(near, _ *net.TCPConn) { near.Close() },
	} {
		outcome := func(open func(net.Conn) io.Reader) string {
			near, far := tcpPair(t)
			reader, got := open(near), make([]byte, len(sent))
			_, _ = io.WriteString(far, sent) // the reads check it
			for i := range got {
				if count, err := reader.Read(got[i : i+1]); count != 1 || err != nil || got[i] != sent[i] {
					t.Fatalf("%s: read %q: %v", name, got[:i+1], err)
				}
			}
			end(near, far)
			count, err := reader.Read(got)
			return strings.NewReplacer(near.LocalAddr().String(), "near", near.RemoteAddr().String(),
				"far").Replace(fmt.Sprint(count, err))
		}
		if got, want := outcome(newSocketReader), outcome(func(conn net.Conn) io.Reader { return conn }); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}
