package clf

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/listing"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

// Datasets implements dataset.Holder.
func (s *state) Datasets() []dataset.Set { return slices.Clone(s.datasets) }

func (s *state) subscriptionSet() dataset.Set {
	return &listing.Table[subscription]{
		Description: dataset.Description{
			Name:    "subscriptions",
			Columns: []string{"af", "host", "realm", "address", "address_realm", "port", "user_name", "events", "expires"},
			Key:     []string{"af", "host", "address", "address_realm", "port", "user_name"},
			Filters: []string{"address", "address_realm", "user_name", "af", "host"},
		},
		Records: s.records, Count: subscriptions.Count(s.records), Select: selectSubscriptions, Record: (*subscription).record,
	}
}

func selectSubscriptions(from store.Reader, filters *csvfile.Row) listing.Selection[subscription] {
	at, user, isTo := access.ReadFilter(filters), access.Text(filters, "user_name"), readRecipientFilter(filters)
	starts := []store.Key{nil}
	if user != "" {
		starts[0] = subject{User: user}.key(nil)
	} else if at.Prefix.IsValid() {
		starts = access.Realms(at, from, subscriptions, store.Key{byAddress}, func(s *subscription) string {
			return s.Subject.Address.Realm
		})
		for i, realm := range starts {
			starts[i] = prefixStart(realm, at.Prefix, at.Prefix.Bits())
		}
	}
	return listing.Selection[subscription]{Order: subscriptions, Starts: starts, Keep: func(s *subscription) bool {
		return isTo(s.Subscriber) && at.Matches(s.Subject.Address.wire())
	}}
}

func readRecipientFilter(filters *csvfile.Row) func(recipient) bool {
	af, host := access.Text(filters, "af"), wire.Identity(access.Text(filters, "host"))
	return func(r recipient) bool {
		return (af == "" || wire.EqualFold(af, r.AF)) && (host == "" || host.Equal(r.Host))
	}
}

func (r recipient) write(to dataset.Record) {
	to["af"], to["host"], to["realm"] = listing.Escape(r.AF), listing.Escape(string(r.Host)), listing.Escape(string(r.Realm))
}

func (s *subscription) record() dataset.Record {
	record := access.AddressRecord(s.Subject.Address.wire())
	s.Subscriber.write(record)
	record["user_name"] = listing.Escape(s.Subject.User)
	if s.Subject.Address.isValid() && s.Subject.Ports != allPorts() {
		record["port"] = strconv.Itoa(int(s.Subject.Ports.First))
	}
	var events, expiries []string
	for _, each := range s.Terms {
		events, expiries = append(events, each.Events.String()), append(expiries, cmp.Or(listing.Time(each.Expires), "never"))
	}
	record["events"], record["expires"] = strings.Join(events, "; "), strings.Join(expiries, "; ")
	return record
}

func (s *state) notificationSet() dataset.Set {
	return &listing.Table[notification]{
		Description: dataset.Description{
			Name: "notifications",
			Columns: []string{"sequence", "kind", "af", "host", "realm", "address", "address_realm", "events", "created",
				"retries", "expires"},
			Key:     []string{"sequence"},
			Filters: []string{"address", "address_realm", "af", "host"},
		},
		Records: s.records, Count: notifications.Count(s.records), Select: selectNotifications, Record: (*notification).record,
	}
}

func selectNotifications(_ store.Reader, filters *csvfile.Row) listing.Selection[notification] {
	at, isTo := access.ReadFilter(filters), readRecipientFilter(filters)
	var start store.Key
	if af := access.Text(filters, "af"); af != "" {
		start = start.Text(fold(af))
	}
	return listing.Selection[notification]{Order: notifications, Starts: []store.Key{start}, Keep: func(l *notification) bool {
		return isTo(l.To) && at.Matches(l.Session.wire())
	}}
}

// record leaves out the request, which may hold a location or keys.
func (l *notification) record() dataset.Record {
	record := access.AddressRecord(l.Session.wire())
	l.To.write(record)
	record["sequence"], record["retries"] = strconv.FormatUint(l.Sequence, 10), strconv.Itoa(int(l.Retries))
	record["events"], record["created"], record["expires"] = l.Events.String(), listing.Time(l.Created), listing.Time(l.Expires)
	switch {
	case l.To.AF != "":
		record["kind"] = "event"
	case ne.IsMobility(l.Request):
		record["kind"] = "mobility"
	default:
		record["kind"] = "release"
	}
	return record
}

// StoreHealth implements store.Owner.
func (s *state) StoreHealth() store.Health { return s.records.Health() }
