package raw

import (
	"sync"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
)

// Caller lets many goroutines ask over one link, which may fail without failing the test.
type Caller struct {
	*Link
	waiting sync.Map // of channels, by Hop-by-Hop id
}

// NewCaller takes over the link's handler.
func NewCaller(link *Link) *Caller {
	c := &Caller{Link: link}
	link.Handle(func(message *Message) *Message {
		if waiter, found := c.waiting.LoadAndDelete(message.HopByHop); found {
			waiter.(chan *Message) <- message
		}
		return nil
	})
	return c
}

// Call returns the answer to a request, or nil if the link closed first. Silence fails the test.
func (c *Caller) Call(request *Message) *Message {
	answered := make(chan *Message, 1)
	for {
		if _, taken := c.waiting.LoadOrStore(request.HopByHop, answered); !taken {
			break
		}
		request.HopByHop++
	}
	// Unlike Send, this logs no failure: a killed agent would cause thousands.
	_ = c.conn.SetWriteDeadline(time.Now().Add(harness.Timeout))
	_, _ = c.conn.Write(request.Encode())
	select {
	case answer := <-answered:
		return answer
	case <-c.closed:
	case <-time.After(harness.Timeout):
		c.t.Errorf("%s got no answer to %v", c.Host, request)
	}
	return nil
}
