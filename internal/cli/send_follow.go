package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/secant-dra/secant/internal/cli/client"
	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/internal/diameter/render"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
)

const (
	maxRedirects = 4
	// notificationBacklog lets the link answer watchdogs while standard output is slow.
	notificationBacklog = 4096
)

// acknowledge answers a notification and queues it, since it may overtake the SNA.
func (s *sender) acknowledge(notification *wire.Request) wire.Frame {
	if notification.Frame.Command() != wire.PushNotification {
		return nil
	}
	var fault *wire.Error
	if s.follow && notification.Frame.Application() == wire.AppE2 {
		fault = s.checkNotification(notification.Frame)
		if fault != nil {
			s.notef("Refused a notification with %s: %s", fault.Result, render.Escape(fault.Message))
		}
	}

	if fault == nil {
		fault = s.queue(notification.Frame)
	}
	if fault != nil {
		return notification.Refuse(nil, s.request.Origin, fault)
	}
	return e2.PNA{Status: codec.Status{Result: wire.Success, Origin: s.request.Origin}}.Encode(notification)
}

// checkNotification is the AF's side of ES 283 035 clause 5.2.3.3.
func (s *sender) checkNotification(frame wire.Frame) *wire.Error {
	pnr, fault := e2.ParsePNR(s.dictionary, frame)
	if (pnr.Address.IsValid() || pnr.UserName != "") && !matchesSubscription(pnr, s.subscription) {
		return wire.Errorf(wire.UserUnknown, "this client did not subscribe to that address or user")
	}
	if fault != nil {
		return fault
	}
	for avp := range frame.AVPs().All() {
		if event, _ := avp.Uint32(); avp.ID() == e2.EventType && !slices.Contains(e2.Events(), e2.Event(event)) {
			return wire.Errorf(wire.InvalidAVPValue, "Event-Type %d is not known", event).Blame(avp)
		}
	}
	isExpected := func(event e2.Event) bool {
		named := slices.Contains(s.subscription.Events, event)
		if s.subscription.Unsubscribe {
			return !named && len(s.subscription.Events) > 0
		}
		return named
	}
	// A refusal would lose the expected events that came with an unexpected one.
	if !slices.ContainsFunc(pnr.Events, isExpected) {
		return wire.Errorf(wire.NoSubscriptionToData, "this client did not subscribe to %v", pnr.Events)
	}
	return nil
}

func matchesSubscription(pnr e2.PNR, asked e2.SNR) bool {
	if asked.UserName != "" && wire.EqualFold(pnr.UserName, asked.UserName) {
		return true
	}
	if asked.Port != nil && len(pnr.Ports) > 0 && (*asked.Port < slices.Min(pnr.Ports) || *asked.Port > slices.Max(pnr.Ports)) {
		return false
	}
	return pnr.Address.Prefix.Overlaps(asked.Address.Prefix) &&
		(asked.Address.Realm == "" || addressrealm.Equal(pnr.Address.Realm, asked.Address.Realm))
}

// queue refuses a notification that will not be printed, so that the CLF can try again.
func (s *sender) queue(notification wire.Frame) *wire.Error {
	queued := s.queued.Add(1)
	if s.follow && (s.count == 0 || queued <= int64(s.count)) {
		select {
		case s.notifications <- notification:
			return nil
		default:
		}
	}
	s.queued.Add(-1)
	return wire.Errorf(wire.TooBusy, "this client is not taking notifications now")
}

func (s *sender) printNotifications(ctx context.Context) error {
	s.notef("Waiting for notifications. Ctrl-C leaves; the subscription stays until it expires or --unsubscribe ends it.")
	for printed := uint(0); s.count == 0 || printed < s.count; {
		select {
		case notification := <-s.notifications:
			if err := s.print(notification); err != nil {
				return err
			}
			printed++
		case <-ctx.Done():
			if len(s.notifications) == 0 {
				return nil
			}
		case <-s.link.Done():
			if len(s.notifications) == 0 {
				return s.link.Err()
			}
		}
	}
	return nil
}

// followRedirects returns the first answer that is not a redirect (RFC 6733 section 6.1.8).
func (s *sender) followRedirects(ctx context.Context, frame, answer wire.Frame) (wire.Frame, error) {
	for redirects := 0; answer.Result() == wire.RedirectIndication; redirects++ {
		uris := codec.Reader(answer.AVPs()).Texts(wire.RedirectHost)
		switch {
		case len(uris) == 0:
			return nil, errors.New("the redirect has no Redirect-Host to follow")
		case redirects == maxRedirects:
			return nil, fmt.Errorf("gave up after %d redirects, the last to %q; check the servers for a loop", redirects, uris[0])
		}
		var err error
		for i, uri := range uris {
			s.notef("Redirected to %q", uri)
			answer, err = s.sendToHost(ctx, frame, uri)
			if err == nil && !isUndelivered(answer.Result()) {
				break
			}
			if err != nil && i < len(uris)-1 {
				s.notef("%v", err)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return answer, nil
}

func isUndelivered(result wire.Result) bool {
	return result == wire.UnableToDeliver || result == wire.RealmNotServed || result == wire.TooBusy
}

// sendToHost tries the open link first: a backend has no address but its agent's, and many identities are
// not in DNS. It dials the URI only if that link does not lead to the host.
func (s *sender) sendToHost(ctx context.Context, frame wire.Frame, uri string) (wire.Frame, error) {
	url, err := client.ParseURI(uri)
	if err != nil {
		return nil, err
	}
	host := wire.Identity(url.Hosts()[0])
	realm := s.request.Realm
	to := wire.Origin{Host: host, Realm: cmp.Or(realm, host.Parent(), s.link.Peer().Realm)}
	answer, err := s.send(ctx, client.Readdress(frame, to))
	if ctx.Err() != nil || host.Equal(s.link.Peer().Host) {
		return answer, err
	}
	if err == nil {
		answeredBy := codec.Reader(answer.AVPs()).Origin().Host
		if !answer.Result().IsProtocolError() || answeredBy.Equal(host) {
			return answer, nil
		}
	}
	if url != s.to {
		if err := s.connect(ctx, url); err != nil {
			return nil, err
		}
	}
	server := s.link.Peer()
	return s.send(ctx, client.Readdress(frame, wire.Origin{Host: server.Host, Realm: cmp.Or(realm, server.Realm)}))
}
