package clf

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// clockSkew is how far apart the clocks of two NACFs may be.
const clockSkew = 2 * time.Second

// bind takes a bind indication (Q.3231 clause 8.2.1.3, TS 183 059-1 clause 5.2.1).
func (s *server) bind(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	indication, refusal := ne.ParseBind(s.dictionary, request.Frame)
	if refusal != nil {
		return nil, refusal
	}
	state := access.StateOf(request.Frame)
	reported := withIPv6(sessionFrom(indication.Binding, indication.Times, indication.Origin, indication.Interface), indication.IPv6)
	reported, err := s.dropOvertaken(ctx, reported, request.Frame)
	if err != nil {
		return nil, err
	}
	var on *line
	var locationData []byte
	var contested []*session
	err = s.write(ctx, func(s *server, tx *store.Tx) (err error) {
		on, contested = s.lines.of(tx, indication.LogicalAccessID), nil
		locationData, err = on.data()
		if err != nil {
			return err
		}
		noteSender(tx, request.Sender.Host, state, request.Link)
		for _, each := range reported {
			if newer := s.admit(tx, each); newer != nil {
				contested = append(contested, newer)
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.lateBinds.Add(uint64(len(contested)))
	deadline := time.Now().Add(checkWait)
	for _, each := range contested {
		started, _ := s.checkForRequest(each)
		started.await(ctx, deadline)
	}
	return s.withState(request, ne.BindAnswer{
		Status: s.success(), TFTPServer: on.tftpServer, ACSServer: on.acsServer,
		LocationData: locationData, SIPOutboundProxy: on.sipProxy, SADSID: on.sadsID,
	}.Encode(&request.Request)), nil
}

// admit applies a bind, unless another NACF has granted the address since. Then it returns that NACF's session,
// in which the bind waits for a check.
func (s *server) admit(tx *store.Tx, reported *session) (newer *session) {
	rivals := sessionsAt(tx, reported.Address, reported.Ports)
	i := slices.IndexFunc(rivals, func(held *session) bool {
		return reported.Granted != 0 && held.NACF.Host != "" && !held.NACF.Host.Equal(reported.NACF.Host) &&
			reported.Granted.plus(clockSkew) < s.grantedAt(held)
	})
	if i < 0 {
		s.putBound(tx, reported)
		return nil
	}
	newer = new(*rivals[i])
	newer.Rival = reported
	sessions.Put(tx, newer)
	return newer
}

// yieldToRival applies the bind that waited for this session's NACF to say "unknown".
func (s *server) yieldToRival(tx *store.Tx, held *session) {
	// The bind has waited, and a NACF that has restarted meanwhile will not report its end.
	rival := *held.Rival
	rival.MayBeLate = rival.MayBeLate || nodeOf(tx, rival.NACF.Host).Restarted != 0
	if len(sessionsAt(tx, held.Address, rival.Ports)) == 1 && s.leaseEnd(&rival) > currentInstant() {
		s.putBound(tx, &rival)
		return
	}
	s.end(tx, held)
	if s.leaseEnd(&rival) > currentInstant() {
		s.admit(tx, &rival)
	}
}

// withState tells a NACF that shows its own Origin-State-Id of the CLF's, so that it reports again what the CLF has lost.
func (s *state) withState(request *backend.Request, answer wire.Frame) wire.Frame {
	if access.StateOf(request.Frame) == 0 {
		return answer
	}
	return access.WithState(answer, s.nodes.Load().own.State)
}

func sessionFrom(binding ne.Binding, times ne.Times, nacf wire.Origin, on ne.Interface) *session {
	return &session{
		Address: addressOf(binding.Address), Ports: portsOf(binding.Ports),
		Line: binding.LogicalAccessID, Physical: binding.PhysicalAccessID,
		TerminalType: binding.TerminalType, Network: binding.AccessNetwork,
		NACF: detached(nacf), Interface: on, Granted: instantOf(times.Granted), Expires: instantOf(times.Expires),
	}
}

// withIPv6 returns the session and, if the prefix is valid, the same for that. Ports are those of the IPv4 address.
func withIPv6(first *session, ipv6 netip.Prefix) []*session {
	if !ipv6.IsValid() {
		return []*session{first}
	}
	second := *first
	second.Address, second.Ports = addressOf(e2.Address{Prefix: ipv6, Realm: first.Address.Realm}), allPorts()
	return []*session{first, &second}
}

// detached copies an origin out of its envelope, the rest of which a stored record should not hold on to.
func detached(origin wire.Origin) wire.Origin {
	host, realm := strings.Clone(string(origin.Host)), strings.Clone(string(origin.Realm))
	return wire.Origin{Host: wire.Identity(host), Realm: wire.Realm(realm)}
}
