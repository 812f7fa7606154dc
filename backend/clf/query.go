package clf

import (
	"cmp"
	"context"
	"net/netip"
	"reflect"
	"slices"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

// query answers an information query (ES 283 035 clause 5.2.1.3).
func (s *server) query(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	udr, refusal := e2.ParseUDR(s.dictionary, request.Frame)
	if refusal != nil {
		return nil, refusal
	}
	asker := s.afs.find(udr.AF, request.Sender.Host)
	if asker == nil {
		return nil, notAllowed(request, "ask as this AF")
	}

	// One read serves the whole query, since each may wait for etcd.
	view, err := s.readSound(ctx)
	if err != nil {
		return nil, err
	}
	var found *session
	var others []*session // that the key also fits
	switch {
	case udr.IPv6.IsValid():
		found, others, view, err = firstOf(s.locateBoth(ctx, view, subjectOf(udr.Address, udr.Port, ""), udr.IPv6))
	case udr.Address.IsValid():
		found, view, err = s.locate(ctx, view, subjectOf(udr.Address, udr.Port, ""))
	case udr.UserName != "" || udr.Access == nil:
		found, others, view, err = firstOf(s.locateUser(ctx, view, udr.UserName, asker))
	default:
		found, err = s.accessRecord(view, udr.Access)
	}
	if err != nil {
		return nil, err
	}

	// A bind query takes time, and a reload may have come meanwhile.
	on := s.latest.Load().lines.of(view, found.Line)
	items := asker.visibleItems(on.private)
	if len(udr.Items) > 0 {
		items &= setOf(udr.Items...)
	}
	isByUser := !udr.Address.IsValid() && udr.UserName != ""
	switch {
	case isByUser && (asker.withheld(on.private).has(e2.ItemUser) || found.User != on.user && !sameUser(udr.UserName, on.user)):
		return nil, noSession()
	case len(others) > 0 && (isByUser && len(udr.Items) == 0 || !s.agree(found, others, on, items)):
		return nil, wire.Errorf(wire.UnableToComply, "the key fits more than one session")
	}
	buffer := locationBuffers.Get().(*locationBuffer)
	defer locationBuffers.Put(buffer)
	data := s.describe(found, on, items, buffer[:])
	if items.has(e2.ItemUser) {
		data.UserName = on.user // the line may have changed hands before its sessions are revised
	}
	return e2.UDA{Status: s.success(), Data: data}.EncodeIn(request.Buffer, &request.Request), nil
}

func firstOf(found []*session, view store.Reader, err error) (*session, []*session, store.Reader, error) {
	if err == nil && len(found) == 0 {
		err = noSession()
	}
	if err != nil {
		return nil, nil, nil, err
	}
	return found[0], found[1:], view, nil
}

// agree reports whether all of the sessions are on one line, and give one answer.
func (s *server) agree(first *session, others []*session, on *line, items itemSet) bool {
	items &^= setOf(e2.ItemUser, e2.ItemLocation) // these are the line's
	answer := s.describe(first, on, items, nil)
	return !slices.ContainsFunc(others, func(other *session) bool {
		return other.Line != first.Line || !reflect.DeepEqual(s.describe(other, on, items, nil), answer)
	})
}

// locateBoth returns the sessions of an IPv4 address and of the IPv6 prefix beside it, as far as they are known.
func (s *server) locateBoth(
	ctx context.Context, view store.Reader, ipv4 subject, ipv6 netip.Prefix,
) ([]*session, store.Reader, error) {
	var found []*session
	var failure error
	for _, about := range ipv4.with(ipv6) {
		held, newer, err := s.locate(ctx, view, about)
		if err == nil {
			found, view = append(found, held), newer
		} else if !isUnknown(err) {
			failure = cmp.Or(failure, err)
		}
	}
	if len(found) > 0 {
		return found, view, nil
	}
	return nil, nil, failure
}

// accessRecord returns a line as a session without an address.
func (s *server) accessRecord(view store.Reader, access *e2.AccessID) (*session, error) {
	switch found := s.lines.at(view, access); len(found) {
	case 0:
		if s.lines.isFaulty {
			return nil, notAvailable("the access is not found, but the file of lines has lost many rows")
		}
		return nil, wire.Errorf(wire.UserUnknown, "there is no such access")
	case 1:
		return &session{Line: found[0].logical, User: found[0].user, Confirmed: s.lines.loaded}, nil
	default:
		return nil, wire.Errorf(wire.UnableToComply, "more than one line has this access")
	}
}

// describe returns these items of a session. What the bind brought goes before what the line has.
// The location is in buffer's storage, which may be nil.
func (s *server) describe(held *session, on *line, items itemSet, buffer []byte) e2.Data {
	var data e2.Data
	if items.has(e2.ItemUser) {
		data.UserName = held.User
	}
	if items.has(e2.ItemLocation) {
		data.Location = on.information(buffer, s.confirmedAt(held).time())
	}
	if items.has(e2.ItemPolicyContact) {
		data.PolicyContact = on.policyContact
	}
	if items.has(e2.ItemAccessNetwork) {
		data.AccessNetwork = cmp.Or(held.Network, on.network)
	}
	if items.has(e2.ItemTerminalType) {
		data.TerminalType = cmp.Or(held.TerminalType, on.terminalType)
	}
	if items.has(e2.ItemLogicalAccessID) {
		data.LogicalAccessID = held.Line
	}
	if items.has(e2.ItemPhysicalAccessID) {
		data.PhysicalAccessID = cmp.Or(held.Physical, on.physical)
	}
	if items.has(e2.ItemEmergencyURI) {
		data.EmergencyURI = on.emergencyURI
	}
	return data
}
