package bench

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/secant-dra/secant/wire"
)

// ServeOptions describes an echo server.
type ServeOptions struct {
	Origin wire.Origin
	Range  netip.Prefix // if valid, a query for any other address was misrouted
}

// DefaultServeOptions returns a server that suits the default load.
func DefaultServeOptions() ServeOptions {
	return ServeOptions{Origin: wire.Origin{Host: "echo.access.example"}}
}

// ServeReport is what an echo server has seen.
type ServeReport struct {
	Answered uint64 `json:"answered"`
	Errors   uint64 `json:"errors"`
	Causes   Causes `json:"causes"`
}

// String returns the report for people.
func (r ServeReport) String() string {
	return fmt.Sprintf("Answered    %d\nErrors      %d\n%s", r.Answered, r.Errors, r.Causes)
}

// Serve answers e2 queries from any peer with the address that they ask about, until ctx ends.
// It closes the listener.
func Serve(ctx context.Context, listener net.Listener, options ServeOptions) (ServeReport, error) {
	options.Origin = withRealm(options.Origin)
	serving, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(serving, func() { listener.Close() })

	var (
		running sync.WaitGroup
		mutex   sync.Mutex
	)
	report := ServeReport{Causes: Causes{}}
	for {
		conn, err := listener.Accept()
		if err != nil {
			cancel()
			running.Wait()
			report.Errors = report.Causes.total()
			if ctx.Err() != nil {
				err = nil
			}
			return report, err
		}
		running.Go(func() {
			defer conn.Close()
			defer context.AfterFunc(serving, func() { _ = conn.SetDeadline(time.Now()) })()
			e := &echo{options: options, link: newLink(conn, options.Origin), refused: Causes{}}
			e.run()
			mutex.Lock()
			defer mutex.Unlock()
			report.Answered += e.answered
			for cause, count := range e.refused {
				report.Causes[cause] += count
			}
		})
	}
}

// echo serves one connection.
type echo struct {
	options      ServeOptions
	link         *link
	request      wire.Request
	scratch      wire.Frame
	query, reply pattern // the last good request, and its answer
	answered     uint64
	refused      Causes
}

func (e *echo) run() {
	for e.link.flush() == nil && e.link.fill() == nil {
		frame, err := e.link.next()
		for ; frame != nil; frame, err = e.link.next() {
			if frame.IsRequest() {
				e.answer(frame)
			} else {
				e.refused[stray.String()]++
			}
		}
		if err != nil {
			if !e.link.leaving {
				e.refused["broken framing"]++
			}
			return
		}
	}
}

// repeats reports whether the request is the last good one, but for another session and address in range.
func (e *echo) repeats(frame wire.Frame) bool {
	if len(frame) != len(e.query.frame) {
		return false
	}
	e.query.fillFrom(frame)
	address, _ := netip.AddrFromSlice(e.query.address)
	return e.query.equals(frame) && e.serves(address)
}

func (e *echo) serves(address netip.Addr) bool {
	return !e.options.Range.IsValid() || e.options.Range.Contains(address)
}

func (e *echo) answer(frame wire.Frame) {
	if e.repeats(frame) {
		e.answered++
		e.reply.fill(e.query.session, e.query.address)
		e.reply.copyIDs(frame)
		e.link.out = append(e.link.out, e.reply.frame...)
		return
	}
	if refusal := e.check(frame); refusal != nil {
		e.refused["request refused with "+refusal.Result.String()]++
		e.scratch = e.request.Refuse(e.scratch, e.options.Origin, refusal)
	} else {
		e.answered++
		answer := e.request.BeginAnswer(e.scratch, e.options.Origin, wire.Success)
		e.scratch = e.request.EndAnswer(wire.AppendCopy(answer, frame.AVPs().Find(wire.GloballyUniqueAddress)))
		e.query.learn(frame)
		e.reply.learn(e.scratch)
	}
	e.link.out = append(e.link.out, e.scratch...)
}

func (e *echo) check(frame wire.Frame) *wire.Error {
	request, us := &e.request, e.options.Origin
	if err := request.Scan(frame); err != nil {
		return err
	}
	key, err := request.AddressKey()
	switch host := request.DestinationHost(); {
	case frame.Application() != wire.AppE2:
		return wire.Errorf(wire.ApplicationUnsupported, "the echo server speaks only e2")
	case frame.Command() != wire.UserData:
		return wire.Errorf(wire.CommandUnsupported, "the echo server answers only UDR")
	case len(request.SessionID()) == 0:
		return wire.Errorf(wire.MissingAVP, "Session-Id is missing").Blame(wire.NewAVP(wire.SessionID, wire.Mandatory, ""))
	case !wire.EqualFold(request.DestinationRealm(), us.Realm):
		return wire.Errorf(wire.RealmNotServed, "Destination-Realm is not %s", us.Realm)
	case host != nil && !wire.EqualFold(host, us.Host):
		return wire.Errorf(wire.UnableToDeliver, "Destination-Host is not %s", us.Host)
	case err != nil:
		return err
	case frame.AVPs().Find(wire.GloballyUniqueAddress) == nil:
		return wire.Errorf(wire.MissingAVP, "Globally-Unique-Address is missing").
			Blame(wire.NewAVP(wire.GloballyUniqueAddress, wire.Mandatory, ""))
	case !e.serves(key.Prefix.Addr()):
		return wire.Errorf(wire.UserUnknown, "the address is outside %s", e.options.Range)
	}
	return nil
}
