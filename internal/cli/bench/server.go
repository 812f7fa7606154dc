package bench

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/secant-dra/secant/wire"
)

// ServeOptions describes an echo server.
type ServeOptions struct {
	Origin wire.Origin
	Range  netip.Prefix // if valid, a query for any other address was misrouted
	// Unknown makes it answer USER_UNKNOWN, as do all but one of a fan-out's servers.
	Unknown bool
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

// Serve answers e2, Ne and SLh queries from any peer with the key that they ask about, until ctx ends.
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
			e := &echo{options: options, link: newLink(conn, options.Origin, applications[:]), refused: Causes{}}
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
	options  ServeOptions
	link     *link
	request  wire.Request
	scratch  wire.Frame
	last     [len(applications)]exchange
	answered uint64
	refused  Causes
}

// exchange is an application's last good request, and its answer.
type exchange struct{ query, reply pattern }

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
			if !e.link.closing {
				e.refused["broken framing"]++
			}
			return
		}
	}
}

// repeats reports whether the request differs from the last good one only in its session and its key, which is in
// range.
func (e *echo) repeats(query *pattern, frame wire.Frame) bool {
	if len(frame) != len(query.frame) {
		return false
	}
	query.fillFrom(frame)
	address, _ := netip.AddrFromSlice(query.key)
	return query.equals(frame) && (frame.Application() == wire.AppSLh || e.serves(address))
}

func (e *echo) serves(address netip.Addr) bool {
	return !e.options.Range.IsValid() || e.options.Range.Contains(address)
}

func (e *echo) answer(frame wire.Frame) {
	last := &e.last[max(slices.Index(applications[:], frame.Application()), 0)]
	if e.repeats(&last.query, frame) {
		e.answered++
		last.reply.fill(last.query.session, last.query.key)
		last.reply.copyIDs(frame)
		e.link.queue(last.reply.frame)
		return
	}
	if refusal := e.check(frame); refusal != nil {
		e.refused["request refused with "+refusal.Result.String()]++
		e.scratch = e.request.Refuse(e.scratch, e.options.Origin, refusal)
	} else {
		e.answered++
		id := keyAVP(frame)
		if e.options.Unknown {
			e.scratch = e.request.BeginAnswer(e.scratch, e.options.Origin, wire.UserUnknown)
		} else {
			e.scratch = wire.AppendCopy(e.request.BeginAnswer(e.scratch, e.options.Origin, wire.Success), frame.AVPs().Find(id))
		}
		e.scratch = e.request.EndAnswer(e.scratch)
		last.query.learn(frame, id)
		last.reply.learn(e.scratch, id)
	}
	e.link.queue(e.scratch)
}

func keyAVP(request wire.Frame) wire.AVPID {
	switch {
	case request.Application() != wire.AppSLh:
		return wire.GloballyUniqueAddress
	case request.AVPs().Find(wire.MSISDN) != nil && request.AVPs().Find(wire.UserName) == nil:
		return wire.MSISDN
	}
	return wire.UserName
}

func (e *echo) check(frame wire.Frame) *wire.Error {
	request, us := &e.request, e.options.Origin
	if err := request.Scan(frame); err != nil {
		return err
	}
	key, err := request.AddressKey()
	switch host := request.DestinationHost(); {
	case !slices.Contains(applications[:], frame.Application()):
		return wire.Errorf(wire.ApplicationUnsupported, "the echo server speaks only e2, Ne and SLh")
	case frame.Command() != queryCommand(frame.Application()):
		return wire.Errorf(wire.CommandUnsupported, "the echo server answers only UDR and RIR")
	case len(request.SessionID()) == 0:
		return wire.Errorf(wire.MissingAVP, "Session-Id is missing").Blame(wire.NewAVP(wire.SessionID, wire.Mandatory, ""))
	case !wire.EqualFold(request.DestinationRealm(), us.Realm):
		return wire.Errorf(wire.RealmNotServed, "Destination-Realm is not %s", us.Realm)
	case host != nil && !wire.EqualFold(host, us.Host):
		return wire.Errorf(wire.UnableToDeliver, "Destination-Host is not %s", us.Host)
	case err != nil:
		return err
	case frame.AVPs().Find(keyAVP(frame)) == nil:
		return wire.Errorf(wire.MissingAVP, "the key is missing").Blame(wire.NewAVP(keyAVP(frame), wire.Mandatory, ""))
	case frame.Application() != wire.AppSLh && !e.serves(key.Prefix.Addr()):
		return wire.Errorf(wire.UserUnknown, "the address is outside %s", e.options.Range)
	}
	return nil
}
