// Package client is the dialling end of one Diameter link. The send command and the demo use a Client.
// The bench command moves its own batches for speed, and uses only Handshake.
package client

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

const (
	writeTimeout = 10 * time.Second
	// disconnectTimeout bounds the wait for a DPA.
	disconnectTimeout = time.Second
)

// ErrClosed is wrapped by the error of a link that the peer closed, with or without a DPR.
var ErrClosed = errors.New("the peer closed the link")

// Options say who the client is.
type Options struct {
	Origin       wire.Origin
	Applications []wire.Application
	Transport    transport.Settings
	// Handle answers a request from the peer, other than DWR and DPR, and may keep it. Calls come one at
	// a time, and nothing is read meanwhile. If Handle is nil or returns nil, the answer is 3001.
	Handle func(*wire.Request) wire.Frame
}

// Client is an open link. It is safe for concurrent use. Its Source makes envelopes for requests.
type Client struct {
	*codec.Source
	options Options
	conn    net.Conn
	peer    wire.Origin
	done    chan struct{}
	cause   error // set before done is closed

	writing sync.Mutex
	mutex   sync.Mutex
	lastID  wire.HopByHop
	waiting map[wire.HopByHop]chan wire.Frame
}

// Dial connects and exchanges capabilities. ctx bounds only that.
func Dial(ctx context.Context, url transport.URL, options Options) (*Client, error) {
	conn, err := options.Transport.Dial(ctx, url)
	if err != nil {
		return nil, err
	}
	c := &Client{
		Source: codec.NewSource(options.Origin), options: options, conn: conn,
		done: make(chan struct{}), waiting: map[wire.HopByHop]chan wire.Frame{},
	}
	go func() {
		c.cause = c.read()
		conn.Close()
		close(c.done)
	}()
	ours := base.NewCapabilities("Secant", transport.IPs(conn.LocalAddr()), options.Applications)
	send := func(request wire.Frame) (wire.Frame, error) { return c.Send(ctx, request) }
	c.peer, err = Handshake(conn, base.CER{Origin: options.Origin, Capabilities: ours}, send)
	if err != nil {
		c.abort()
		return nil, fmt.Errorf("capabilities exchange with %s: %w", url, err)
	}
	return c, nil
}

// Peer returns the identity and realm in the CEA.
func (c *Client) Peer() wire.Origin { return c.peer }

// Send returns the answer to a request. It writes the Hop-by-Hop id into the request, and an
// End-to-End id if that is zero.
func (c *Client) Send(ctx context.Context, request wire.Frame) (wire.Frame, error) {
	if request.EndToEnd() == 0 {
		request.SetEndToEnd(c.EndToEnd())
	}
	answered := make(chan wire.Frame, 1)
	c.mutex.Lock()
	c.lastID++
	id := c.lastID
	c.waiting[id] = answered
	c.mutex.Unlock()
	defer c.takeWaiter(id)

	request.SetHopByHop(id)
	c.write(request)
	select {
	case answer := <-answered:
		return answer, nil
	case <-ctx.Done():
		return nil, fmt.Errorf("no answer to the %s came: %w", request.Command(), ctx.Err())
	case <-c.done:
	}
	// A refusal may arrive just before the link ends.
	if len(answered) > 0 {
		return <-answered, nil
	}
	return nil, c.cause
}

// Done is closed when the link has ended.
func (c *Client) Done() <-chan struct{} { return c.done }

// Err waits for the link to end, and returns why it did.
func (c *Client) Err() error {
	<-c.done
	return c.cause
}

// Close ends the link with a DPR, so that the peer accepts a new one from this identity at once.
func (c *Client) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), disconnectTimeout)
	defer cancel()
	_, _ = c.Send(ctx, base.DPR{Origin: c.options.Origin, Cause: base.Rebooting}.Encode()) // the link ends either way
	c.abort()
}

func (c *Client) abort() {
	c.conn.Close()
	<-c.done
}

func (c *Client) takeWaiter(id wire.HopByHop) chan wire.Frame {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	waiter := c.waiting[id]
	delete(c.waiting, id)
	return waiter
}

// write leaves it to the reader to report a failure, after delivering what the peer had already sent.
func (c *Client) write(frame wire.Frame) {
	c.writing.Lock()
	defer c.writing.Unlock()
	_ = c.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	if _, err := c.conn.Write(frame); err != nil {
		_ = c.conn.SetReadDeadline(time.Now().Add(disconnectTimeout))
	}
}

func (c *Client) read() error {
	stream := bufio.NewReader(c.conn)
	for {
		frame, err := readFrame(stream)
		if err != nil {
			return err
		}
		if frame.IsRequest() {
			if err := c.serve(frame); err != nil {
				return err
			}
		} else if waiter := c.takeWaiter(frame.HopByHop()); waiter != nil {
			waiter <- frame
		}
	}
}

func readFrame(stream io.Reader) (wire.Frame, error) {
	frame := make(wire.Frame, wire.HeaderLength)
	if _, err := io.ReadFull(stream, frame); err != nil {
		return nil, closedBy(err)
	}
	if _, fault := wire.Split(frame, wire.MaxLength); fault != nil || frame[0] != 1 {
		return nil, fmt.Errorf("the peer sent %q, which is not Diameter; check the port", []byte(frame))
	}
	frame = slices.Grow(frame, frame.Length()-len(frame))[:frame.Length()]
	if _, err := io.ReadFull(stream, frame[wire.HeaderLength:]); err != nil {
		return nil, closedBy(err)
	}
	return frame, nil
}

func closedBy(err error) error {
	if errors.Is(err, io.EOF) {
		return ErrClosed
	}
	if _, refused := errors.AsType[*transport.TLSError](err); refused {
		return err
	}
	return fmt.Errorf("%w: %w", ErrClosed, err)
}

// serve answers the peer's request, and returns an error if that ends the link.
func (c *Client) serve(frame wire.Frame) error {
	request, origin := new(wire.Request), c.options.Origin
	if fault := request.Scan(frame); fault != nil {
		c.write(request.Refuse(nil, origin, fault))
		return nil
	}
	success := codec.Status{Result: wire.Success, Origin: origin}
	var answer wire.Frame
	switch {
	case frame.Command() == wire.DeviceWatchdog:
		answer = base.DWA{Status: success}.Encode(request)
	case frame.Command() == wire.DisconnectPeer:
		c.write(base.DPA{Status: success}.Encode(request))
		dpr, _ := base.ParseDPR(frame)
		return fmt.Errorf("%w (%s)", ErrClosed, dpr.Cause)
	case c.options.Handle != nil:
		answer = c.options.Handle(request)
	}
	if answer == nil {
		answer = request.Refuse(nil, origin, wire.Errorf(wire.CommandUnsupported, "this client does not serve %s", frame.Command()))
	}
	c.write(answer)
	return nil
}

// RefusedError is a CEA that does not open the link.
type RefusedError struct{ codec.Status }

func (e *RefusedError) Error() string {
	text := fmt.Sprintf("%q refused the link with %s", e.Origin.Host, e.Result)
	if e.ErrorMessage != "" {
		text += fmt.Sprintf(" (%q)", e.ErrorMessage)
	}
	return text
}

// Handshake sends the CER by way of send, checks the CEA and the certificate, and returns the peer's origin.
// The CER should have no Origin-State-Id, which could displace a live node of the same name.
func Handshake(conn net.Conn, cer base.CER, send func(wire.Frame) (wire.Frame, error)) (wire.Origin, error) {
	answer, err := send(cer.Encode())
	if err != nil {
		return wire.Origin{}, err
	}
	status, _, fault := codec.ReadAnswer(answer)
	switch {
	case fault != nil:
		err = fmt.Errorf("the CEA is malformed: %w", fault)
	case !status.Result.IsSuccess():
		err = &RefusedError{status}
	default:
		_, err = transport.Authenticate(conn, status.Origin.Host)
	}
	return status.Origin, err
}
