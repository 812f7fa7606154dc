package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

func wantHostIPAddress(t *testing.T, handshake *raw.Message, want string) {
	t.Helper()
	var got []string
	for _, avp := range handshake.All(raw.HostIPAddress) {
		address, _ := netip.AddrFromSlice(avp.Data[2:])
		got = append(got, address.String())
	}
	if strings.Join(got, " ") != want {
		t.Errorf("Host-IP-Address is %v, want %s", got, want)
	}
}

func reloadReplacing(t *testing.T, agent *harness.Agent, old, next string) {
	t.Helper()
	harness.WriteFile(t, agent.Config, strings.ReplaceAll(string(harness.ReadFile(t, agent.Config)), old, next))
	if reload := agent.Ask("reload"); reload.Wait() != 0 {
		t.Fatal(reload.Log())
	}
}

func TestHostIPAddressIsThePeersOrElseTheAgents(t *testing.T) {
	t.Parallel()
	server := raw.Listen(t, raw.Node{Host: "hss.core.example"})
	agent := harness.StartWithAdmin(t, fmt.Sprintf(`
host_ip_address: 203.0.113.5
peers:
  - {identity: hss.core.example, connect: %s}
  - {identity: "*.ims.example"}
  - {identity: near.ims.example, host_ip_address: [192.0.2.9, "2001:db8::9"]}
`, server.URL()), nil)
	dialled := server.Accept()
	wantHostIPAddress(t, dialled.Handshake, "203.0.113.5")
	wantHostIPAddress(t, raw.Dial(t, agent.Address, raw.Node{Host: "far.ims.example"}).Handshake, "203.0.113.5")
	wantHostIPAddress(t, raw.Dial(t, agent.Address, raw.Node{Host: "near.ims.example"}).Handshake, "192.0.2.9 2001:db8::9")

	reloadReplacing(t, agent, "203.0.113.5", "203.0.113.6")
	wantHostIPAddress(t, raw.Connect(t, agent.Address, raw.Node{Host: "stranger.example"}).SendCER(), "203.0.113.6")
	dialled.ExpectNothing()
}

func TestAPeerIsDialledFromItsSource(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs all of 127.0.0.0/8 on loopback")
	}
	t.Parallel()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	acceptFrom := func(source string) {
		t.Helper()
		_ = listener.SetDeadline(time.Now().Add(harness.Timeout))
		conn, err := listener.Accept()
		if err != nil {
			t.Fatal(err)
		}
		if from, _, _ := net.SplitHostPort(conn.RemoteAddr().String()); from != source {
			t.Errorf("dialled from %s, want %s", from, source)
		}
		link := raw.Over(t, conn, raw.Node{Host: "pgw.core.example"})
		link.Handshake = link.NextRequest()
		wantHostIPAddress(t, link.Handshake, source)
		link.SendCEA(raw.Success)
		link.Ping()
	}
	agent := harness.StartWithAdmin(t,
		fmt.Sprintf("peers: [{identity: pgw.core.example, connect: 'tcp://%s', source: 127.0.0.9}]", listener.Addr()), nil)
	acceptFrom("127.0.0.9")
	reloadReplacing(t, agent, "127.0.0.9", "127.0.0.10")
	acceptFrom("127.0.0.10")
}

func TestCheckNamesBadLocalAddresses(t *testing.T) {
	harness.SkipUnderRace(t)
	t.Parallel()
	check := harness.Run(t, "check", "-c", harness.WriteConfig(t, `
host_ip_address: [0.0.0.0, 192.0.2.1, 192.0.2.1, "fe80::1%lo"]
peers:
  - {identity: a.example, connect: "tcp://127.0.0.1", source: "::1"}
  - {identity: b.example, connect: "tcp://127.0.0.1", source: 224.0.0.1}
  - {identity: c.example, source: 127.0.0.9, host_ip_address: 255.255.255.255}
  - {identity: d.example, connect: "tcp://127.0.0.1", source: "127.0.0.9:3868"}
  - {identity: e.example, host_ip_address: nat.example}
`, nil))
	for _, want := range []string{
		`:2: host_ip_address\[0\]: "0.0.0.0" is not the address of a host`, `host_ip_address\[2\]: .* is listed twice`,
		`host_ip_address\[3\]: .* has a zone`, `:4: peers\[0\].source: .* same IP version`,
		`peers\[1\].source: .* cannot be dialled from`, `peers\[2\].source: has no effect without connect`,
		`peers\[2\].host_ip_address.* is not the address of a host`, `peers\[3\].source: "127.0.0.9:3868" is not an IP address`,
		`peers\[4\].host_ip_address.*"nat.example" is not an IP address`,
	} {
		check.WaitLog(want)
	}
	if check.Wait() == 0 {
		t.Error("check passed")
	}
}

func TestOriginStateIDGrowsHoweverQuickTheRestart(t *testing.T) {
	harness.SkipUnderRace(t)
	t.Parallel()
	config := harness.WriteConfig(t, `
peers: [{identity: nacf.access.example}]
backends: [{kind: clf, identity: clf.access.example, nacfs: nacf.access.example}]
`, nil)
	var agentBefore, clfBefore uint32
	for range 4 {
		agent := harness.StartFile(t, config)
		nacf := raw.Dial(t, agent.Address, raw.Node{Host: "nacf.access.example"})
		answer := nacf.Ask(bindRequest(nacf.Node, "192.0.2.1", "line").Add(raw.Number(raw.OriginStateID, 1)))
		agent.Crash()
		ofAgent, ofCLF := nacf.Handshake.Number(raw.OriginStateID), answer.Number(raw.OriginStateID)
		if ofAgent <= agentBefore || ofCLF <= clfBefore {
			t.Errorf("the agent's went from %d to %d, and the CLF's from %d to %d", agentBefore, ofAgent, clfBefore, ofCLF)
		}
		agentBefore, clfBefore = ofAgent, ofCLF
	}
}
