package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ishidawataru/sctp"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/testkit"
)

const (
	sctpListeners = "listen: [tcp://127.0.0.1:0, 'sctp://127.0.0.1,127.0.0.2:0']\n"
	sctpClients   = "timers: " + longTimers + "\npeers:\n  - {identity: '*.ims.example'}\n"
)

func TestSCTPMissingIsExplained(t *testing.T) {
	t.Parallel()
	if transport.SCTPAvailable() == nil {
		t.Skip("this kernel has SCTP")
	}
	config := harness.WriteConfig(t, sctpListeners, nil)
	for _, command := range []string{"check", "run"} {
		process := harness.Run(t, command, "-c", config)
		if process.Wait() == 0 || !strings.Contains(process.Log(), transport.SCTPAvailable().Error()) {
			t.Errorf("%s said: %s", command, process.Log())
		}
	}
}

func TestSCTPAddressesStreamsAndPayloadIDs(t *testing.T) {
	needSCTP(t)
	agent := harness.Start(t, sctpListeners+sctpClients, nil)
	server := dialSCTP(t, sctpPort(agent.Process), "server.ims.example")
	var addresses []string
	for _, avp := range server.sendCER().All(raw.HostIPAddress) {
		address, _ := netip.AddrFromSlice(avp.Data[2:])
		addresses = append(addresses, address.String())
	}
	slices.Sort(addresses)
	if !slices.Equal(addresses, []string{"127.0.0.1", "127.0.0.2"}) {
		t.Errorf("Host-IP-Address is %v", addresses)
	}

	client := dialAs(t, agent, "af.ims.example")
	relay := func(session int) uint16 {
		request := client.Send(client.Request(raw.E2, raw.UDR, "ims.example", toHost(server.Host)).
			Set(raw.Text(raw.SessionID, "af;"+strconv.Itoa(session))))
		forwarded, stream := server.next()
		server.send(server.Answer(forwarded, raw.Success), stream, []uint32{0, 46}[session%2])
		wantAnswer(t, client.AnswerTo(request), raw.Success, server.Host)
		return stream
	}
	if stream := relay(0); stream != 0 {
		t.Errorf("a request could overtake the CEA on stream %d", stream)
	}
	used := map[uint16]bool{}
	for session := range 30 {
		first, second := relay(session), relay(session)
		used[first] = true
		if first != second || first == 0 {
			t.Errorf("one session went on streams %d and %d", first, second)
		}
	}
	if len(used) < 3 {
		t.Errorf("30 sessions used the streams %v", used)
	}
}

func TestSCTPRequestOvertakesTheCEA(t *testing.T) {
	needSCTP(t)
	listener, err := scriptedSCTP.Listen("sctp4", loopbackSCTP(0))
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	server := &sctpPeer{Node: raw.Node{Host: farmHost("a")}, t: t}
	agent := harness.Start(t, sctpClients+fmt.Sprintf("  - {identity: %s, connect: 'sctp://127.0.0.1:%d'}\n",
		server.Host, listener.Addr().(*sctp.SCTPAddr).Port), nil)
	client := dialAs(t, agent, "af.ims.example").Serve(raw.Success)
	uninterrupted(t, func() (err error) {
		server.conn, err = listener.AcceptSCTP()
		return err
	})
	defer server.conn.Close()

	cer, _ := server.next()
	server.send(server.Request(raw.E2, raw.PNR, "ims.example", toHost(client.Host)), 3, 46)
	server.send(server.Answer(cer, raw.Success, server.Capabilities()...), 0, 46)
	answer, _ := server.next()
	wantAnswer(t, answer, raw.Success, client.Host)
}

func TestSCTPStopsAndBindsAgain(t *testing.T) {
	needSCTP(t)
	port := "0"
	for range 3 {
		agent := harness.Start(t, fmt.Sprintf("listen: [tcp://127.0.0.1:0, 'sctp://127.0.0.1:%s']\n", port)+sctpClients, nil)
		port = sctpPort(agent.Process)
		dialSCTP(t, port, "silent.ims.example")
		idle := dialSCTP(t, port, "af.ims.example")
		idle.sendCER()
		agent.Terminate()
		dpr, _ := idle.next()
		if dpr.Command != raw.DPR {
			t.Fatalf("want a DPR, got %v", dpr)
		}
		idle.send(idle.Answer(dpr, raw.Success), 0, 46)
		agent.Stop()
	}
}

func startSCTPEcho(t *testing.T) (port string) {
	return sctpPort(harness.Spawn(t, harness.Command("bench", "serve", "--listen", "sctp://127.0.0.1:0")))
}

// sendAndBench queries the echo server through whatever listens at the URL.
func sendAndBench(t *testing.T, url string) {
	t.Helper()
	send := harness.Run(t, "send", "udr", "--to", url, "--realm", accessRealm, "--address", "100.64.0.1", "--timeout", "30s")
	if send.Wait() != 0 {
		t.Errorf("send: %s", send.Log())
	}
	bench := harness.Launch(t, "bench", "--json", "--to", url, "--duration", "1s",
		"--wait", "30s", "--connections", "2", "--in-flight", "16")
	if report := readBenchReport(t, bench, 0); report.Sent == 0 || report.KeysChecked != report.Sent {
		t.Errorf("not every request had its own answer: %+v", report)
	} else {
		t.Logf("%d requests", report.Sent)
	}
}

const toEcho = "routes:\n  - {name: all, match: {application: e2}, to: %s, action: relay}\n"

func TestSCTPWithOTP(t *testing.T) {
	needSCTP(t)
	testkit.Require(t, "escript", "apt-get install erlang-base erlang-diameter libsctp1")
	// Clients reach the front agent, which dials OTP, which dials the back agent, which dials the echo server.
	back := harness.Start(t, sctpListeners+"identity: back.access.example\nrealm: access.example\n"+sctpClients+
		"  - {identity: edge.example}\n  - {identity: echo.access.example, connect: 'sctp://127.0.0.1:"+startSCTPEcho(t)+"'}\n"+
		fmt.Sprintf(toEcho, "echo.access.example"), nil)
	// Holding the TCP port keeps other runs of this test off the same SCTP port.
	port := strings.TrimPrefix(reserveAddress(t), "127.0.0.1:")
	command := exec.Command("../tools/otp-sctp-relay", port, sctpPort(back.Process))
	command.Env = append(os.Environ(), quietErlang)
	relay := harness.Spawn(t, command)
	// Emulated, Erlang can take longer to start than one wait allows.
	for start := time.Now(); relay.Log() == "" && !relay.Exited() && time.Since(start) < 3*time.Minute; {
		time.Sleep(100 * time.Millisecond)
	}
	relay.WaitLog("up back")
	front := harness.Start(t, sctpListeners+sctpClients+"  - {identity: '*.example'}\n"+
		"  - {identity: edge.example, connect: 'sctp://127.0.0.1,127.0.0.2:"+port+"'}\n"+fmt.Sprintf(toEcho, edgeIdentity), nil)
	relay.WaitLog("up " + harness.Identity)
	sendAndBench(t, "sctp://127.0.0.1,127.0.0.2:"+sctpPort(front.Process))
}
