package flow

import "sync"

// Group is a sync.WaitGroup whose Go may be called at any time. A request or another node's write may start a goroutine
// during a shutdown, and a WaitGroup panics if that happens just as its Wait returns. The zero value is ready.
type Group struct {
	mutex   sync.Mutex
	running int
	idle    chan struct{} // closed when running falls to zero
}

// Go runs the task in a new goroutine.
func (g *Group) Go(task func()) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	if g.running == 0 {
		g.idle = make(chan struct{})
	}
	g.running++
	go func() {
		defer g.done()
		task()
	}()
}

func (g *Group) done() {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.running--
	if g.running == 0 {
		close(g.idle)
	}
}

// Wait returns once there has been a time when no task ran.
func (g *Group) Wait() {
	g.mutex.Lock()
	idle := g.idle
	g.mutex.Unlock()
	if idle != nil {
		<-idle
	}
}
