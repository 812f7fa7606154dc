// Package match tests a request against the conditions of a route or policy.
package match

import (
	"fmt"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Conditions must all hold for a request to match. An absent one holds for every request, and a list
// holds if any of its values does, except that Has needs them all.
type Conditions struct {
	Application []wire.Application `koanf:"application"`
	Command     []wire.Command     `koanf:"command"`
	Realm       []wire.Pattern     `koanf:"realm"`
	Host        []wire.Pattern     `koanf:"host"`
	OriginHost  []wire.Pattern     `koanf:"origin_host"`
	OriginRealm []wire.Pattern     `koanf:"origin_realm"`
	Peer        []wire.Pattern     `koanf:"peer"`
	// RouteRecord holds if any Route-Record matches, as the request arrived.
	RouteRecord []wire.Pattern `koanf:"route_record"`
	// Has names top-level AVPs, or members of groups as Group.Member.
	Has []string `koanf:"has"`
}

// Subject is a request as conditions see it.
type Subject struct {
	Request *wire.Request
	Peer    wire.Identity // the link that it came on
	Host    []byte        // Destination-Host, or nil if that is absent or names this agent
}

// NewSubject returns the subject for a request that reached the agent from a peer.
func NewSubject(request *wire.Request, peer, agent wire.Identity) Subject {
	host := request.DestinationHost()
	if len(host) == 0 || wire.EqualFold(host, agent) {
		host = nil
	}
	return Subject{Request: request, Peer: peer, Host: host}
}

// Matcher is a set of conditions, ready for use.
type Matcher struct {
	conditions Conditions
	has        [][]wire.AVPID
}

// Compile resolves the AVP names in the conditions.
func (c Conditions) Compile(dictionary *codec.Dictionary, problems input.Problems) Matcher {
	matcher := Matcher{conditions: c}
	for i, name := range c.Has {
		path, err := ParsePath(name, dictionary)
		if err != nil {
			problems.Under("has[%d]", i).Errorf("", "%v", err)
		}
		matcher.has = append(matcher.has, path)
	}
	return matcher
}

// ParsePath resolves the name or code of an AVP, or a path into groups such as
// Globally-Unique-Address.Address-Realm.
func ParsePath(text string, dictionary *codec.Dictionary) ([]wire.AVPID, error) {
	var path []wire.AVPID
	for name := range strings.SplitSeq(text, ".") {
		id, known := dictionary.Lookup(strings.TrimSpace(name))
		if !known {
			if nearest, found := input.Nearest(name, dictionary.Names()); found {
				return nil, fmt.Errorf("%q is not an AVP; did you mean %q?", name, nearest)
			}
			return nil, fmt.Errorf(
				"%q is not an AVP: expected a name from the dictionaries such as User-Name, a code, or CODE/VENDOR", name)
		}
		path = append(path, id)
	}
	return path, nil
}

type condition uint8

const (
	none condition = iota
	application
	command
	realm
	host
	originHost
	originRealm
	peer
	routeRecord
	has
)

// Matches reports whether every condition holds.
func (m *Matcher) Matches(subject *Subject) bool { return m.firstFailure(subject) == none }

func (m *Matcher) firstFailure(subject *Subject) condition {
	c, request := &m.conditions, subject.Request
	switch {
	case len(c.Application) > 0 && !slices.Contains(c.Application, request.Frame.Application()):
		return application
	case len(c.Command) > 0 && !slices.Contains(c.Command, request.Frame.Command()):
		return command
	case len(c.Realm) > 0 && !wire.MatchesAny(c.Realm, request.DestinationRealm()):
		return realm
	case len(c.Host) > 0 && !wire.MatchesAny(c.Host, subject.Host):
		return host
	case len(c.OriginHost) > 0 && !wire.MatchesAny(c.OriginHost, request.OriginHost()):
		return originHost
	case len(c.OriginRealm) > 0 && !wire.MatchesAny(c.OriginRealm, request.OriginRealm()):
		return originRealm
	case len(c.Peer) > 0 && !wire.MatchesAny(c.Peer, subject.Peer):
		return peer
	case len(c.RouteRecord) > 0 && !passedThrough(request, c.RouteRecord):
		return routeRecord
	case m.firstAbsent(request) >= 0:
		return has
	default:
		return none
	}
}

func passedThrough(request *wire.Request, hosts []wire.Pattern) bool {
	for avp := range request.Frame.AVPs().All() {
		if avp.ID() == wire.RouteRecord && wire.MatchesAny(hosts, avp.Data()) {
			return true
		}
	}
	return false
}

func (m *Matcher) firstAbsent(request *wire.Request) int {
	for i, path := range m.has {
		if !holds(request.Frame.AVPs(), path) {
			return i
		}
	}
	return -1
}

func holds(group wire.Group, path []wire.AVPID) bool {
	for avp := range group.All() {
		if avp.ID() == path[0] && (len(path) == 1 || holds(avp.Group(), path[1:])) {
			return true
		}
	}
	return false
}

// WhyNot describes the first condition that fails, or returns "" for a match.
func (m *Matcher) WhyNot(subject *Subject) string {
	c, request := &m.conditions, subject.Request
	switch m.firstFailure(subject) {
	case application:
		return differs("the application", request.Frame.Application().String(), c.Application)
	case command:
		return differs("the command", request.Frame.Command().String(), c.Command)
	case realm:
		return differs("Destination-Realm", quoted(request.DestinationRealm()), c.Realm)
	case host:
		return differs("Destination-Host", quoted(subject.Host), c.Host)
	case originHost:
		return differs("Origin-Host", quoted(request.OriginHost()), c.OriginHost)
	case originRealm:
		return differs("Origin-Realm", quoted(request.OriginRealm()), c.OriginRealm)
	case peer:
		return differs("the peer", quoted([]byte(subject.Peer)), c.Peer)
	case routeRecord:
		return "no Route-Record is " + either(c.RouteRecord)
	case has:
		return "the request has no " + c.Has[m.firstAbsent(request)]
	default:
		return ""
	}
}

func quoted(value []byte) string {
	if len(value) == 0 {
		return "absent"
	}
	return fmt.Sprintf("%q", value)
}

func differs[V wire.Application | wire.Command | wire.Pattern](what, got string, wanted []V) string {
	return fmt.Sprintf("%s is %s, not %s", what, got, either(wanted))
}

func either[V wire.Application | wire.Command | wire.Pattern](wanted []V) string {
	names := make([]string, len(wanted))
	for i, value := range wanted {
		names[i] = fmt.Sprint(value)
	}
	return strings.Join(names, " or ")
}
