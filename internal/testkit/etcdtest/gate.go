package etcdtest

import (
	"context"
	"net"
	"sync"
)

// Gate is the network between one client and the members. It ends with the test.
type Gate struct {
	endpoints []string
	ctx       context.Context
	work      sync.WaitGroup

	mutex        sync.Mutex
	open         chan struct{} // closed while bytes pass
	cut          bool
	requestsPass bool            // even while it is cut
	links        context.Context // of the connections so far
	drop         context.CancelFunc
}

// Gate puts a TCP forwarder in front of each member.
func (c *Cluster) Gate() *Gate {
	c.t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	g := &Gate{ctx: ctx, open: make(chan struct{})}
	close(g.open)
	g.links, g.drop = context.WithCancel(ctx)
	c.t.Cleanup(func() {
		cancel()
		g.work.Wait()
	})
	for _, member := range c.Endpoints() {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		c.check("opening a gate", err)
		context.AfterFunc(ctx, func() { _ = listener.Close() })
		g.endpoints = append(g.endpoints, listener.Addr().String())
		g.work.Go(func() {
			for {
				client, err := listener.Accept()
				if err != nil {
					return
				}
				g.work.Go(func() { g.forward(client, member) })
			}
		})
	}
	return g
}

// Endpoints returns the HOST:PORT that leads to each member.
func (g *Gate) Endpoints() []string { return g.endpoints }

// Setting returns the value of `store:` for a prefix, by way of the gate.
func (g *Gate) Setting(prefix string) string { return setting(g.endpoints, prefix) }

// Cut lets nothing through, and closes nothing. What is sent meanwhile arrives after Mend,
// as TCP would send it again: so a write that its client gave up on may still happen.
func (g *Gate) Cut() { g.shut(false) }

// CutAnswers is Cut for only what the members send.
func (g *Gate) CutAnswers() { g.shut(true) }

func (g *Gate) shut(requestsPass bool) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.requestsPass = requestsPass
	if !g.cut {
		g.cut, g.open = true, make(chan struct{})
	}
}

// Mend undoes Cut and CutAnswers.
func (g *Gate) Mend() {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	if g.cut {
		g.cut = false
		close(g.open)
	}
}

// Drop closes every connection and loses what it held back, as a long cut does.
func (g *Gate) Drop() {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.drop()
	g.links, g.drop = context.WithCancel(g.ctx)
}

// pass waits while the gate is cut, and reports whether the connection is still wanted.
func (g *Gate) pass(link context.Context, isRequest bool) bool {
	g.mutex.Lock()
	open, exempt := g.open, isRequest && g.requestsPass
	g.mutex.Unlock()
	if exempt {
		return link.Err() == nil
	}
	select {
	case <-open:
		return link.Err() == nil
	case <-link.Done():
		return false
	}
}

func (g *Gate) forward(client net.Conn, address string) {
	defer client.Close()
	g.mutex.Lock()
	link, cancel := context.WithCancel(g.links)
	g.mutex.Unlock()
	defer cancel()
	if !g.pass(link, true) {
		return
	}
	member, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer member.Close()
	g.work.Go(func() { defer cancel(); g.copy(link, member, client, true) })
	g.work.Go(func() { defer cancel(); g.copy(link, client, member, false) })
	<-link.Done()
}

func (g *Gate) copy(link context.Context, to, from net.Conn, isRequest bool) {
	buffer := make([]byte, 32<<10)
	for {
		count, err := from.Read(buffer)
		if !g.pass(link, isRequest) || err != nil {
			return
		}
		if _, err := to.Write(buffer[:count]); err != nil {
			return
		}
	}
}
