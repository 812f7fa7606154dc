package clf

import (
	"cmp"
	"context"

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
	view, err := s.records.Read(ctx)
	if err != nil {
		return nil, err
	}
	var found *session
	if udr.Address.IsValid() || udr.UserName != "" || udr.Access == nil {
		found, view, err = s.retrieve(ctx, view, subjectOf(udr.Address, udr.Port, udr.UserName))
	} else {
		found, err = s.accessRecord(view, udr.Access)
	}
	if err != nil {
		return nil, err
	}

	// A bind query takes time, and a reload may have come meanwhile.
	on := s.latest.Load().lines.of(view, found.Line)
	if found.User != on.user {
		// The line has changed hands, and its sessions are yet to be revised.
		if !udr.Address.IsValid() && udr.UserName != "" && !sameUser(udr.UserName, on.user) {
			return nil, noSession()
		}
		found = found.on(on)
	}
	items := asker.visibleItems(on)
	if len(udr.Items) > 0 {
		items &= setOf(udr.Items...)
	}
	buffer := locationBuffers.Get().(*locationBuffer)
	defer locationBuffers.Put(buffer)
	return e2.UDA{Status: s.success(), Data: describe(found, on, items, buffer[:])}.EncodeIn(request.Buffer, &request.Request), nil
}

// retrieve returns the subject's one session, from the NACFs if need be, and then a newer view.
func (s *server) retrieve(ctx context.Context, view store.Reader, about subject) (*session, store.Reader, error) {
	switch found, err := about.session(view); {
	case found != nil || err != nil:
		return found, view, err
	case s.Recover != nil && about.Address.isValid():
		return s.recoverSession(ctx, about)
	default:
		return nil, nil, noSession()
	}
}

// accessRecord returns a line as a session without an address.
func (s *server) accessRecord(view store.Reader, access *e2.AccessID) (*session, error) {
	switch found := s.lines.at(view, access); len(found) {
	case 0:
		return nil, wire.Errorf(wire.UserUnknown, "there is no such access")
	case 1:
		return &session{Line: found[0].logical, User: found[0].user}, nil
	default:
		return nil, wire.Errorf(wire.UnableToComply, "more than one line has this access")
	}
}

// describe returns these items of a session. What the bind brought goes before what the line has.
// The location is in buffer's storage, which may be nil.
func describe(held *session, on *line, items itemSet, buffer []byte) e2.Data {
	var data e2.Data
	if items.has(e2.ItemUser) {
		data.UserName = held.User
	}
	if items.has(e2.ItemLocation) {
		data.Location = on.information(buffer)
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
