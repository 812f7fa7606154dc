package etcdtest

import (
	"fmt"
	"math/rand/v2"
	"net"
)

// Below the ports that kernels hand out, so that no connection takes a member's port while the member is down.
const firstPort, portCount = 12000, 18000

// A port is a free TCP port on loopback. Holding the UDP port of that number keeps other tests off it.
type port struct {
	address string
	claim   net.PacketConn
}

func reservePort() (p port, err error) {
	for range 100 {
		p.address = fmt.Sprint("127.0.0.1:", firstPort+rand.N(portCount))
		p.claim, err = net.ListenPacket("udp", p.address)
		if err != nil {
			continue
		}
		var probe net.Listener
		probe, err = net.Listen("tcp", p.address)
		if err == nil {
			return p, probe.Close()
		}
		p.release()
	}
	return port{}, fmt.Errorf("finding a free port: %w", err)
}

func (p port) release() { _ = p.claim.Close() }
