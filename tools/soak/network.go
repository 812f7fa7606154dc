//go:build linux

package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

const (
	// subscribers are few, so that the store is as full as it will be early in the run.
	subscribers = 500
	slowAnswer  = time.Second
	// settleTime is twice the agent's timers.answer.
	settleTime = 10 * time.Second
)

// peer is a node around the agent, with its latest link.
type peer struct {
	host     wire.Identity
	source   *codec.Source
	link     atomic.Pointer[link]
	listener net.Listener // of a server
}

func newPeer(host wire.Identity) *peer {
	return &peer{host: host, source: codec.NewSource(originOf(host))}
}

func (p *peer) cut() {
	if l := p.link.Load(); l != nil {
		l.cut()
	}
}

// network is the agent's peers.
type network struct {
	tally            *tally
	nacf, af, slow   *peer
	clients, servers []*peer
	slowAF           atomic.Bool
}

func listen() (*network, error) {
	n := &network{
		tally: newTally(), nacf: newPeer("nacf.access.example"), af: newPeer("af.ims.example"), slow: newPeer("slow.ims.example"),
	}
	n.clients = []*peer{n.af, n.slow, n.nacf}
	for _, host := range []wire.Identity{"server0.core.example", "server1.core.example"} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			n.close()
			return nil, err
		}
		server := newPeer(host)
		server.listener, n.servers = listener, append(n.servers, server)
		go n.accept(server)
	}
	return n, nil
}

// accept has the server take up to 50 ms for each answer, so that a link is lost with requests in flight.
func (n *network) accept(server *peer) {
	for {
		conn, err := server.listener.Accept()
		if err != nil {
			return
		}
		server.link.Store(newLink(conn, server.host, n.tally, func() time.Duration { return rand.N(50 * time.Millisecond) }))
	}
}

func (n *network) serverAddresses() (addresses []string) {
	for _, server := range n.servers {
		addresses = append(addresses, server.listener.Addr().String())
	}
	return addresses
}

func (n *network) close() {
	for _, server := range n.servers {
		server.listener.Close()
		server.cut()
	}
	for _, client := range n.clients {
		client.cut()
	}
}

func (n *network) dial(ctx context.Context, agent string) error {
	for i := range n.clients {
		if err := n.redial(ctx, i, agent); err != nil {
			return err
		}
	}
	return nil
}

// redial cuts the link of the round's client, and opens another. The agent refuses that until it has seen the loss.
func (n *network) redial(ctx context.Context, round int, agent string) error {
	client := n.clients[round%len(n.clients)]
	client.cut()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	for flow.Sleep(ctx, 50*time.Millisecond) {
		conn, err := net.Dial("tcp", agent)
		if err != nil {
			return err
		}
		l := newLink(conn, client.host, n.tally, func() time.Duration {
			if client == n.slow && n.slowAF.Load() {
				return slowAnswer
			}
			return 0
		})
		l.write(base.CER{Origin: l.origin, Capabilities: l.capabilities()}.Encode())
		select {
		case result := <-l.opened:
			if result.IsSuccess() {
				client.link.Store(l)
				return nil
			}
		case <-ctx.Done():
		}
		l.cut()
	}
	return fmt.Errorf("the agent gave %s no link", client.host)
}

// offer sends requests at the rate until ctx ends. It does not make up for a stall, so the load is never more.
func (n *network) offer(ctx context.Context, rate int) error {
	const ticksPerSecond = 50
	ticker := time.NewTicker(time.Second / ticksPerSecond)
	defer ticker.Stop()
	for credit := 0; ctx.Err() == nil; <-ticker.C {
		for credit += rate; credit >= ticksPerSecond; credit -= ticksPerSecond {
			n.sendOne()
		}
	}
	return nil
}

func lineOf(subscriber int) string { return fmt.Sprint("line-", subscriber) }

func (n *network) sendOne() {
	number := rand.IntN(subscribers)
	at := e2.Address{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, byte(number >> 8), byte(number)}), 32), Realm: "public"}
	toCLF := func(from *peer) codec.Envelope { return from.source.Envelope("access.example", "clf.access.example") }
	ask := func(of kind, envelope codec.Envelope) {
		n.af.link.Load().send(of, e2.UDR{Envelope: envelope, AF: "p-cscf", Address: at}.Encode())
	}
	switch draw := rand.IntN(100); {
	case draw < 15:
		binding := ne.Binding{Address: at, LogicalAccessID: lineOf(rand.IntN(subscribers))}
		n.nacf.link.Load().send(bind, ne.Bind{Envelope: toCLF(n.nacf), Binding: binding}.Encode())
	case draw < 18:
		n.nacf.link.Load().send(unbind, ne.Unbind{Envelope: toCLF(n.nacf), Address: at}.Encode())
	case draw < 20:
		events := []e2.Event{e2.LocationChanged, e2.UserLogoff}
		n.af.link.Load().send(subscribe, e2.SNR{Envelope: toCLF(n.af), AF: "p-cscf", Address: at, Events: events}.Encode())
	case draw < 50:
		ask(query, toCLF(n.af))
	case draw < 90:
		ask(proxied, n.af.source.Envelope("core.example", ""))
	default:
		ask(fannedOut, n.af.source.Envelope("all.example", ""))
	}
}

// settle waits for the answers that are still due.
func (n *network) settle(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, settleTime)
	defer cancel()
	for n.tally.unanswered() > 0 && ctx.Err() == nil {
		flow.Sleep(ctx, 50*time.Millisecond)
	}
}
