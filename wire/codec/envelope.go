package codec

import (
	"bytes"
	"strings"

	"github.com/secant-dra/secant/wire"
)

const noStateMaintained = 1

// Envelope is what every request of e2, a2, Ne and SLh holds. Source makes new ones.
type Envelope struct {
	SessionID        string
	EndToEnd         wire.EndToEnd
	Origin           wire.Origin
	DestinationHost  wire.Identity // may be empty
	DestinationRealm wire.Realm
}

// Request starts a proxiable request that keeps no session state. Its Hop-by-Hop id is left zero.
func (d *Dictionary) Request(application wire.Application, command wire.Command, envelope Envelope) *Builder {
	b := d.Begin(wire.Header{
		Flags: wire.FlagRequest | wire.FlagProxiable, Command: command, Application: application, EndToEnd: envelope.EndToEnd,
	})
	b.envelope(application, envelope)
	return b
}

func (b *Builder) envelope(application wire.Application, envelope Envelope) {
	b.Text(wire.SessionID, envelope.SessionID)
	switch vendor := application.Vendor(); {
	case application == wire.AppSLh: // its grammar names no application
	case vendor == 0:
		b.Uint32(wire.AuthApplicationID, uint32(application))
	default:
		b.Group(wire.VendorSpecificApplicationID, func() {
			b.Uint32(wire.VendorID, uint32(vendor)).Uint32(wire.AuthApplicationID, uint32(application))
		})
	}
	b.Uint32(wire.AuthSessionState, noStateMaintained).Origin(envelope.Origin)
	b.Text(wire.DestinationHost, string(envelope.DestinationHost)).Text(wire.DestinationRealm, string(envelope.DestinationRealm))
}

// Origin adds Origin-Host and Origin-Realm.
func (b *Builder) Origin(origin wire.Origin) *Builder {
	return b.Text(wire.OriginHost, string(origin.Host)).Text(wire.OriginRealm, string(origin.Realm))
}

// Origin returns Origin-Host and Origin-Realm.
func (r Reader) Origin() wire.Origin {
	return wire.Origin{Host: wire.Identity(r.Text(wire.OriginHost)), Realm: wire.Realm(r.Text(wire.OriginRealm))}
}

// EnvelopeOf reads a request's envelope. Of a Destination-Realm sent as ADDRESS@REALM it keeps the realm.
// The strings share one copy, so clone any that is to be kept for long.
func EnvelopeOf(request wire.Frame) Envelope {
	var session, host, realm, toHost, toRealm wire.AVP
	for avp := range request.AVPs().All() {
		switch id := avp.ID(); {
		case id == wire.SessionID && session == nil:
			session = avp
		case id == wire.OriginHost && host == nil:
			host = avp
		case id == wire.OriginRealm && realm == nil:
			realm = avp
		case id == wire.DestinationHost && toHost == nil:
			toHost = avp
		case id == wire.DestinationRealm && toRealm == nil:
			toRealm = avp
		}
	}
	destination := toRealm.Data()
	destination = destination[bytes.LastIndexByte(destination, '@')+1:]
	var all strings.Builder
	all.Grow(len(session.Data()) + len(host.Data()) + len(realm.Data()) + len(toHost.Data()) + len(destination))
	text := func(data []byte) string {
		all.Write(data)
		return all.String()[all.Len()-len(data):]
	}
	return Envelope{
		SessionID:        text(session.Data()),
		EndToEnd:         request.EndToEnd(),
		Origin:           wire.Origin{Host: wire.Identity(text(host.Data())), Realm: wire.Realm(text(realm.Data()))},
		DestinationHost:  wire.Identity(text(toHost.Data())),
		DestinationRealm: wire.Realm(text(destination)),
	}
}

// Status is what every answer holds, apart from what it repeats of its request.
type Status struct {
	Result       wire.Result
	Origin       wire.Origin
	ErrorMessage string
	Failed       []wire.AVP // the members of Failed-AVP
}

// Begin starts the answer that has this status, by the standard dictionary.
func (s Status) Begin(request *wire.Request) *Builder { return s.BeginIn(nil, request) }

// BeginIn is Begin in buffer's storage, which grows if it is too small.
func (s Status) BeginIn(buffer []byte, request *wire.Request) *Builder {
	return new(s.builder(buffer, request)) // short enough to be inlined, which keeps the Builder off the heap
}

func (s Status) builder(buffer []byte, request *wire.Request) Builder {
	frame := beginAnswer(buffer, request, s.Origin, s.Result)
	return Builder{Standard(), (&wire.Error{Message: s.ErrorMessage, Failed: s.Failed}).AppendTo(frame), request}
}

// ReadAnswer checks an answer and returns its status and its AVPs. An answer that reports a failure
// is not an error; one that is malformed, or has no result, is.
func ReadAnswer(answer wire.Frame) (Status, Reader, *wire.Error) {
	avps, err := Standard().Read(answer)
	status := Status{Result: answer.Result(), Origin: avps.Origin(), ErrorMessage: avps.Text(wire.ErrorMessage)}
	for group := range avps.All(wire.FailedAVP) {
		for failed := range group.Group().All() {
			status.Failed = append(status.Failed, bytes.Clone(failed))
		}
	}
	if err == nil && status.Result == 0 {
		err = wire.Errorf(wire.MissingAVP, "the answer has neither Result-Code nor Experimental-Result")
	}
	return status, avps, err
}
