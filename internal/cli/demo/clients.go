package demo

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/secant-dra/secant/internal/cli/client"
	"github.com/secant-dra/secant/internal/diameter/render"
	"github.com/secant-dra/secant/internal/diameter/request"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
)

const (
	// tourTimeout bounds the whole tour, which takes milliseconds unless something is wrong.
	tourTimeout = 15 * time.Second
	bindingPoll = 5 * time.Millisecond
)

// clients are the nodes outside the agent, each on a TCP link of its own. After the first error
// their methods do nothing.
type clients struct {
	demo          *Demo
	links         map[wire.Identity]*client.Client
	notifications chan transaction
	exchanges     []Exchange
	err           error
}

type transaction struct{ request, answer wire.Frame }

func newClients(demo *Demo) *clients {
	return &clients{demo: demo, links: map[wire.Identity]*client.Client{}, notifications: make(chan transaction, 1)}
}

func (c *clients) close() {
	for _, link := range c.links {
		link.Close()
	}
}

// awaitBindings waits until these queries succeed, since the NACFs report to the CLFs in the background.
func (c *clients) awaitBindings(ctx context.Context, queries ...string) {
	for len(queries) > 0 {
		sent, err := c.send(ctx, queries[0])
		switch {
		case err != nil:
			c.err = fmt.Errorf("waiting for the NACFs to report their bindings: %w", err)
			return
		case sent.answer.Result().Is(wire.UserUnknown):
			time.Sleep(bindingPoll)
		default:
			queries = queries[1:]
		}
	}
}

// expectAnswer sends the request that these arguments of `secant send` describe, and returns its answer or nil.
func (c *clients) expectAnswer(ctx context.Context, chapter, title, arguments string, want expectation) wire.Frame {
	if c.err != nil {
		return nil
	}
	sent, err := c.send(ctx, arguments)
	if err != nil {
		c.err = fmt.Errorf("%s: %w", arguments, err)
		return nil
	}
	exchange := c.describe(chapter, title, sent)
	exchange.Faults = want.faults(exchange.AnsweredBy, sent.answer, exchange.Routing)
	c.exchanges = append(c.exchanges, exchange)
	return sent.answer
}

// expectNotification waits for a notification.
func (c *clients) expectNotification(ctx context.Context, chapter, title string, want expectation) {
	if c.err != nil {
		return
	}
	select {
	case received := <-c.notifications:
		exchange := c.describe(chapter, title, received)
		exchange.Faults = want.faults(exchange.From, received.request, exchange.Routing)
		c.exchanges = append(c.exchanges, exchange)
	case <-ctx.Done():
		c.err = fmt.Errorf("no notification came: %w", ctx.Err())
	}
}

func (c *clients) describe(chapter, title string, t transaction) Exchange {
	from := originOf(t.request)
	return Exchange{
		Chapter: chapter, Title: title,
		From: from, Request: render.Frame(codec.Standard(), t.request),
		Routing:    c.demo.service.Agent().Explain(t.request, from),
		AnsweredBy: originOf(t.answer), Answer: render.Frame(codec.Standard(), t.answer),
	}
}

func originOf(frame wire.Frame) wire.Identity { return codec.Reader(frame.AVPs()).Origin().Host }

func (c *clients) send(ctx context.Context, arguments string) (transaction, error) {
	set := pflag.NewFlagSet("send", pflag.ContinueOnError)
	flags := request.AddFlags(set)
	if err := set.Parse(strings.Fields(arguments)); err != nil {
		return transaction{}, err
	}
	described, err := flags.Request(set.Arg(0), nil)
	if err != nil {
		return transaction{}, err
	}
	link, err := c.link(ctx, described)
	if err != nil {
		return transaction{}, err
	}
	frame := described.Encode(link.Peer())
	answer, err := link.Send(ctx, frame)
	return transaction{frame, answer}, err
}

// link returns the sender's link, which it opens on first use.
func (c *clients) link(ctx context.Context, described *request.Request) (*client.Client, error) {
	origin := described.Origin
	if link := c.links[origin.Host]; link != nil {
		return link, nil
	}
	link, err := client.Dial(ctx, c.demo.address, client.Options{
		Origin: origin, Applications: []wire.Application{described.Application},
		Handle: func(received *wire.Request) wire.Frame { return c.acknowledge(origin, received) },
	})
	if err == nil {
		c.links[origin.Host] = link
	}
	return link, err
}

func (c *clients) acknowledge(origin wire.Origin, received *wire.Request) wire.Frame {
	if received.Frame.Command() != wire.PushNotification {
		return nil
	}
	answer := e2.PNA{Status: codec.Status{Result: wire.Success, Origin: origin}}.Encode(received)
	select {
	case c.notifications <- transaction{received.Frame, answer}:
	default: // the tour shows only the first
	}
	return answer
}
