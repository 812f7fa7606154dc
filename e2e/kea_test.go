package e2e

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// keaConfig serves one address to the relay, and cleans its lease file every second.
const keaConfig = `{"Dhcp4": {
	"interfaces-config": {"interfaces": ["lo/127.0.0.1"], "dhcp-socket-type": "udp"},
	"lease-database": {"type": "memfile", "name": %q, "lfc-interval": 1},
	"store-extended-info": true,
	"valid-lifetime": 3600,
	"subnet4": [{"id": 1, "subnet": "192.0.2.0/24", "pools": [{"pool": "192.0.2.10/32"}], "relay": {"ip-addresses": ["127.0.0.2"]}}]
}}`

// relayTask makes the test binary play the relay, inside Kea's namespace. It holds a circuit id, or "release".
const relayTask = "E2E_DHCP_RELAY"

func TestALeaseFromKeaIsFoundOverE2(t *testing.T) {
	if task := os.Getenv(relayTask); task != "" {
		playRelay(t, task)
		return
	}
	t.Parallel()
	leases, relay := startKea(t)
	r := layout{files: harness.Files{
		"lines.csv": "logical_access_id,user_name\nolt-7 eth 1/1/1:100,alice@isp.example\n\"olt-7 eth 1,9\",bob@isp.example\n",
	}, config: fmt.Sprintf(`
backends:
  - kind: clf
    identity: clf1.access.example
    realm: access.example
    lines: lines.csv
    nacfs: nacf1.access.example
    afs: [{id: p-cscf, from: ["*.ims.example"], items: all, events: all}]
  - kind: nacf
    identity: nacf1.access.example
    realm: access.example
    address_realm: public
    kea: %q
    clf: {host: clf1.access.example}
`, leases)}.start(t)
	ask := func() *raw.Message {
		return r.client.Ask(afRequest(r.client.Node, raw.UDR, toHost("clf1.access.example"), publicAddress("192.0.2.10")))
	}
	wantLine := func(line, user string) {
		t.Helper()
		harness.Eventually(t, "the CLF to give "+line, func() bool {
			return strings.Join(ask().Texts(raw.LogicalAccessID), "") == line
		})
		wantTexts(t, ask(), raw.UserName, user)
	}
	wantResult(t, ask(), raw.Unknown)
	relay("eth 1/1/1:100")
	wantLine("olt-7 eth 1/1/1:100", "alice@isp.example")

	harness.Eventually(t, "Kea to move the lease to its cleaned file", func() bool {
		cleaned, _ := os.ReadFile(leases + ".2")
		return strings.Contains(string(cleaned), "192.0.2.10,")
	})
	wantTexts(t, ask(), raw.LogicalAccessID, "olt-7 eth 1/1/1:100")

	relay("eth 1,9")
	wantLine("olt-7 eth 1,9", "bob@isp.example")
	relay("release")
	harness.Eventually(t, "the CLF to forget the address", func() bool { return ask().Result() == raw.Unknown })
}

// startKea runs Kea in a network namespace of its own. It returns the lease file, and a way to run the relay there.
func startKea(t *testing.T) (leases string, relay func(task string)) {
	t.Helper()
	kea := testkit.Require(t, "kea-dhcp4", "apt-get install kea-dhcp4-server")
	ip := testkit.Require(t, "ip", "apt-get install iproute2")
	unshare := testkit.Require(t, "unshare", "apt-get install util-linux")
	nsenter := testkit.Require(t, "nsenter", "apt-get install util-linux")
	if output, err := exec.CommandContext(t.Context(), unshare, "-rn", ip, "link", "set", "lo", "up").CombinedOutput(); err != nil {
		testkit.Missing(t, "a network namespace", fmt.Sprintf("allow user namespaces: %s", output))
	}
	folder := t.TempDir()
	leases, config := filepath.Join(folder, "kea-leases4.csv"), filepath.Join(folder, "kea.json")
	harness.WriteFile(t, config, fmt.Appendf(nil, keaConfig, leases))
	command := exec.CommandContext(t.Context(), unshare, "-rn", "sh", "-c",
		`"$0" link set lo up && exec "$1" -c "$2"`, ip, kea, config)
	command.Env = append(os.Environ(), "KEA_PIDFILE_DIR="+folder, "KEA_LOCKFILE_DIR=none", "KEA_DHCP_DATA_DIR="+folder)
	server := harness.Spawn(t, command)
	server.WaitLog("DHCP4_STARTED")
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	return leases, func(task string) {
		t.Helper()
		command := exec.CommandContext(t.Context(), nsenter, "--target", strconv.Itoa(server.Pid()),
			"--user", "--net", "--preserve-credentials",
			self, "-test.run=^"+t.Name()+"$")
		command.Env = append(os.Environ(), relayTask+"="+task, "E2E_BINARY="+harness.Binary())
		if output, err := command.CombinedOutput(); err != nil {
			t.Fatalf("the relay failed: %v\n%s", err, output)
		}
	}
}

// playRelay sends one client's messages as a relay forwards them (RFC 2131, RFC 3046).
func playRelay(t *testing.T, task string) {
	t.Helper()
	const (
		discover, request, release                  = 1, 3, 7
		requested, messageType, serverID, agentInfo = 50, 53, 54, 82
		clientAt, offeredAt, relayAt, hardwareAt    = 12, 16, 24, 28
		cookieAt, optionsAt                         = 236, 240
	)
	relay, server := netip.MustParseAddrPort("127.0.0.2:67"), netip.MustParseAddrPort("127.0.0.1:67")
	socket, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(relay))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = socket.Close() }()
	option := func(code byte, value string) string { return string([]byte{code, byte(len(value))}) + value }
	send := func(kind byte, client []byte, options string) {
		message := make([]byte, optionsAt)
		copy(message, []byte{1, 1, 6, 1, 0, 0, 0, kind}) // a request on Ethernet, its one hop, and its id
		copy(message[clientAt:], client)
		copy(message[relayAt:], relay.Addr().AsSlice())
		copy(message[hardwareAt:], []byte{2, 0, 0, 0, 0, 1})
		binary.BigEndian.PutUint32(message[cookieAt:], 0x63825363)
		message = append(message, option(messageType, string([]byte{kind}))+options+"\xff"...)
		if _, err := socket.WriteToUDPAddrPort(message, server); err != nil {
			t.Fatal(err)
		}
	}
	offered := func() string {
		reply := make([]byte, 1500)
		_ = socket.SetReadDeadline(time.Now().Add(harness.Timeout))
		if _, err := socket.Read(reply); err != nil {
			t.Fatal(err)
		}
		return string(reply[offeredAt:][:4])
	}
	chosen := option(serverID, string(server.Addr().AsSlice()))
	if task == "release" {
		send(release, []byte{192, 0, 2, 10}, chosen)
		return
	}
	line := option(agentInfo, option(1, task)+option(2, "olt-7"))
	send(discover, nil, line)
	address := offered()
	send(request, nil, option(requested, address)+chosen+line)
	if granted := offered(); granted != address {
		t.Fatalf("Kea offered %x, and granted %x", address, granted)
	}
}
