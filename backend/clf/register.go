package clf

import (
	"context"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

// register takes an event registration or deregistration (ES 283 035 clause 5.2.2.3).
func (s *server) register(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	snr, refusal := e2.ParseSNR(s.dictionary, request.Frame)
	subscriber := s.afs.find(snr.AF, request.Sender.Host)
	// The clause checks the AF before it looks for a key.
	if (snr.AF != "" || refusal == nil) && (subscriber == nil || subscriber.events == 0) {
		return nil, notAllowed(request, "monitor events as this AF")
	}
	if refusal != nil {
		return nil, refusal
	}
	for avp := range request.Frame.AVPs().All() {
		if event, _ := avp.Uint32(); avp.ID() == e2.EventType && !allEvents.has(e2.Event(event)) {
			return nil, wire.Errorf(wire.InvalidAVPValue, "Event-Type %d is not known", event).Blame(avp)
		}
	}

	who := recipient{AF: snr.AF, Host: request.Sender.Host, Realm: detached(snr.Origin).Realm}
	answer := e2.SNA{Status: s.success()}
	if !snr.Unsubscribe {
		answer.Expiry = s.grantedExpiry(snr.Expiry)
	}
	// An address of each family makes a subscription for each, and one that has a session is enough.
	var err error = noSession()
	for _, about := range subjectOf(snr.Address, snr.Port, snr.UserName).with(snr.IPv6) {
		var failure error
		if snr.Unsubscribe {
			failure = s.unsubscribe(ctx, about, subscriber, who, setOf(snr.Events...))
		} else {
			failure = s.subscribe(ctx, about, subscriber, who, term{setOf(snr.Events...), answer.Expiry})
		}
		if failure != nil && !isUnknown(failure) {
			return nil, failure
		}
		if err != nil {
			err = failure
		}
	}
	if err != nil {
		return nil, err
	}
	return answer.Encode(&request.Request), nil
}

// knownTo returns the subject's sessions that have not expired, as far as the AF may know of them.
func (s *server) knownTo(subscriber *af, from store.Reader, about subject) (found []*session, err error) {
	if about.Address.isValid() {
		found, err = about.unshared(sessionsAround(from, about.Address, about.Ports))
	} else {
		found = s.sessionsOfUser(from, about.User, subscriber)
	}
	now := currentInstant()
	return slices.DeleteFunc(found, func(held *session) bool { return s.isExpired(held, now) }), err
}

func (s *server) grantedExpiry(asked time.Time) time.Time {
	// Expiry-Time counts whole seconds, and what is kept must be what the AF is told.
	latest := time.Now().Add(s.MaxExpiry).Truncate(time.Second)
	if s.MaxExpiry == 0 || sweep.HasPassed(asked, latest) {
		return asked
	}
	return latest
}

func (s *server) subscribe(ctx context.Context, about subject, subscriber *af, who recipient, wanted term) error {
	awaitsLogon := wanted.Events.has(e2.UserLogon)
	if about.Address.isValid() && wanted.Events != setOf(e2.UserLogon) {
		// A session that only a NACF knows of must be stored, or its end would go unreported.
		view, err := s.records.Read(ctx)
		if err != nil {
			return err
		}
		if _, _, err := s.locate(ctx, view, about); err != nil && !awaitsLogon {
			return err
		}
	}
	return s.write(ctx, func(s *server, tx *store.Tx) error {
		matching, err := s.knownTo(subscriber, tx, about)
		if err != nil {
			return err
		}
		if len(matching) == 0 && !awaitsLogon {
			return noSession()
		}
		isPrivate := func(each *session) bool {
			return wanted.Events&^subscriber.visibleEvents(s.lines.of(tx, each.Line).private) != 0
		}
		if wanted.Events&^subscriber.events != 0 || slices.ContainsFunc(matching, isPrivate) {
			return wire.Errorf(wire.OperationNotAllowed, "the AF may not monitor all of these events")
		}
		if err := s.checkQuota(tx, about, who); err != nil {
			return err
		}
		addEvents(tx, about, who, wanted)
		renewNotifications(tx, about, who, wanted)
		return nil
	})
}

func (s *server) unsubscribe(ctx context.Context, about subject, subscriber *af, who recipient, events eventSet) error {
	namesLogon := events.has(e2.UserLogon)
	if events == 0 {
		events = allEvents
	}
	return s.records.Write(ctx, func(tx *store.Tx) error {
		cancelNotifications(tx, about, who, func(each *notification) bool { return each.Events&^events == 0 })
		if held := subscriptionOf(tx, about, who); held != nil {
			endEvents(tx, held, events)
			return nil
		}
		matching, err := s.knownTo(subscriber, tx, about)
		if err == nil && len(matching) == 0 && !namesLogon {
			return noSession()
		}
		return err
	})
}
