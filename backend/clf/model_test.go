package clf

import (
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// modelSlot is what a session can hold: an address, a prefix, or some ports of an address.
type modelSlot struct {
	bound, asked string
	share        ne.Ports
}

func (s modelSlot) port() *uint16 {
	if s.share.IsZero() {
		return nil
	}
	return new(s.share.Last)
}

// modelTopic is a slot, which the AF p-cscf follows, or else a user, whom e-cscf follows.
type modelTopic struct {
	slot modelSlot
	user string
}

func (t modelTopic) request(events eventSet) e2.SNR {
	if t.user != "" {
		return e2.SNR{AF: "e-cscf", UserName: t.user, Events: events.members()}
	}
	return e2.SNR{AF: "p-cscf", Address: public(t.slot.asked), Port: t.slot.port(), Events: events.members()}
}

// modelStream is notifications that must keep their order.
type modelStream struct{ af, address, user string }

// model is what a CLF should hold, in plain maps, beside the CLF itself.
type model struct {
	*fixture
	random  *rand.Rand
	planned backend.Plan
	durable bool

	lineOf     map[modelSlot]string
	subscribed map[modelTopic]eventSet
	due        map[modelStream][]eventSet
	away       bool // the AFs cannot be reached
}

func modelSlots() []modelSlot {
	return []modelSlot{
		{bound: "192.0.2.1", asked: "192.0.2.1"},
		{bound: "192.0.2.2", asked: "192.0.2.2"},
		{bound: "2001:db8:1::/48", asked: "2001:db8:1:2::3"},
		{bound: "192.0.2.9", asked: "192.0.2.9", share: ne.Ports{First: 1024, Last: 2047}},
		{bound: "192.0.2.9", asked: "192.0.2.9", share: ne.Ports{First: 2048, Last: 3071}},
	}
}

func modelUser(line string) string { return map[string]string{"a": alice, "a2": alice, "b": bob}[line] }

func pickOne[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

func TestRandomOperationsAgreeWithAPlainMap(t *testing.T) {
	for _, driver := range []string{"memory", "file"} {
		for seed := range uint64(4) {
			if testing.Short() && seed > 0 {
				break
			}
			t.Run(fmt.Sprintf("%s/seed=%d", driver, seed), func(t *testing.T) {
				m := &model{random: rand.New(rand.NewPCG(seed, 0)), durable: driver == "file"}
				planned, problems := load(t, testLines, func(o *options) {
					if m.durable {
						if err := o.Store.UnmarshalText([]byte("file:" + t.TempDir())); err != nil {
							t.Fatal(err)
						}
					}
				})
				m.planned = planned
				if problems.Errors() > 0 {
					t.Fatal(problems.All())
				}
				synctest.Test(t, m.run)
			})
		}
	}
}

func (m *model) run(t *testing.T) {
	m.fixture = &fixture{T: t, reply: answering(wire.Success)}
	m.forget()
	m.open()
	defer m.close()
	for step := range 300 {
		pickOne(m.random, m.bindAny, m.bindAny, m.bindAny, m.unbindAny, m.unbindAny,
			m.subscribeAny, m.subscribeAny, m.subscribeAny, m.unsubscribeAny, m.disturb)()
		m.checkQueries()
		m.checkNotifications()
		if t.Failed() {
			t.Fatalf("at step %d, with sessions %v and subscriptions %v", step, m.lineOf, m.subscribed)
		}
	}
}

func (m *model) forget() {
	m.lineOf, m.subscribed, m.due = map[modelSlot]string{}, map[modelTopic]eventSet{}, map[modelStream][]eventSet{}
}

func (m *model) open() {
	opened, err := m.planned.Open(m.Context(),
		backend.Host{Agent: originOf("dra.example"), Logger: slog.New(slog.DiscardHandler), Send: m.send})
	if err != nil {
		m.Fatal(err)
	}
	m.clf = opened
}

func (m *model) close() {
	if err := m.clf.Close(); err != nil {
		m.Error(err)
	}
}

// disturb restarts the CLF, or has the AFs leave or come back.
func (m *model) disturb() {
	switch {
	case m.random.IntN(2) == 0:
		if m.close(); !m.durable {
			m.forget()
		}
		m.open()
	case m.away:
		m.away = false
		m.replyWith(answering(wire.Success))
		time.Sleep(2 * defaults().Retry.After)
	default:
		m.away = true
		m.replyWith(answering(wire.UnableToDeliver))
	}
}

func (m *model) bindAny() {
	slot, line := pickOne(m.random, modelSlots()...), pickOne(m.random, "a", "a2", "b")
	// A notification names no port, so only their users tell the sessions of a shared address apart.
	if !slot.share.IsZero() && (slot.share.First == 1024) != (modelUser(line) == alice) {
		return
	}
	m.bindShare(slot.bound, slot.share, line)
	old, user := m.lineOf[slot], modelUser(line)
	m.lineOf[slot] = line
	switch {
	case old == "":
		m.expect(e2.UserLogon, slot, user, modelTopic{slot: slot}, modelTopic{user: user})
	case modelUser(old) != user:
		m.expect(e2.UserLogoff, slot, modelUser(old), modelTopic{slot: slot})
		m.expect(e2.UserLogon, slot, user, modelTopic{slot: slot})
		m.expect(e2.LogicalAccessIDChanged, slot, user, modelTopic{slot: slot})
		m.expect(e2.UserLogon, slot, user, modelTopic{user: user})
		m.logOff(slot, modelUser(old))
	case old != line:
		m.expect(e2.LogicalAccessIDChanged, slot, user, modelTopic{slot: slot}, modelTopic{user: user})
	}
}

func (m *model) unbindAny() {
	slot := pickOne(m.random, modelSlots()...)
	request := ne.Unbind{Envelope: from(nacfHost), Address: public(slot.bound), Ports: slot.share}.Encode()
	user := modelUser(m.lineOf[slot])
	if user == "" {
		m.ask(nacfHost, request, wire.UserUnknown)
		return
	}
	m.ask(nacfHost, request, wire.Success)
	delete(m.lineOf, slot)
	m.expect(e2.UserLogoff, slot, user, modelTopic{slot: slot})
	delete(m.subscribed, modelTopic{slot: slot})
	m.logOff(slot, user)
}

func (m *model) logOff(slot modelSlot, user string) {
	topic := modelTopic{user: user}
	if m.expect(e2.UserLogoff, slot, user, topic); len(m.linesOf(topic)) == 0 {
		delete(m.subscribed, topic)
	}
}

func (m *model) expect(event e2.Event, slot modelSlot, user string, topics ...modelTopic) {
	for _, topic := range topics {
		stream := modelStream{"p-cscf", public(slot.asked).Prefix.String(), user}
		if topic.user != "" {
			stream = modelStream{"e-cscf", public(slot.bound).Prefix.String(), user}
		}
		if m.subscribed[topic].has(event) {
			m.due[stream] = append(m.due[stream], setOf(event))
		}
	}
}

func modelTopics() []modelTopic {
	topics := []modelTopic{{user: alice}, {user: bob}}
	for _, slot := range modelSlots() {
		topics = append(topics, modelTopic{slot: slot})
	}
	return topics
}

func (m *model) anyEvents() eventSet {
	events := []e2.Event{e2.UserLogon, e2.LogicalAccessIDChanged, e2.UserLogoff}
	return setOf(pickOne(m.random, events...), pickOne(m.random, events...), pickOne(m.random, events...))
}

func (m *model) linesOf(topic modelTopic) []string {
	var found []string
	for slot, line := range m.lineOf {
		if slot == topic.slot || modelUser(line) == topic.user {
			found = append(found, line)
		}
	}
	return found
}

func (m *model) subscribeAny() {
	topic, events := pickOne(m.random, modelTopics()...), m.anyEvents()
	if len(m.linesOf(topic)) == 0 && !events.has(e2.UserLogon) {
		m.register(topic.request(events), wire.UserUnknown)
		return
	}
	m.register(topic.request(events), wire.Success)
	m.subscribed[topic] |= events
}

func (m *model) unsubscribeAny() {
	topic, events := pickOne(m.random, modelTopics()...), m.anyEvents()
	// Whether a notification that is already due outlives its subscription is left open.
	if m.subscribed[topic] == 0 || m.away {
		return
	}
	request := topic.request(events)
	request.Unsubscribe = true
	m.register(request, wire.Success)
	m.subscribed[topic] &^= events
}

func (m *model) checkQueries() {
	for _, topic := range modelTopics() {
		key := topic.request(0)
		query := e2.UDR{Address: key.Address, Port: key.Port, UserName: key.UserName}
		switch lines := m.linesOf(topic); len(lines) {
		case 0:
			m.query(query, wire.UserUnknown)
		case 1:
			m.wantLine(query, lines[0])
		default:
			m.query(query, wire.UnableToComply)
		}
	}
}

func (m *model) checkNotifications() {
	sent := m.taken()
	if m.away {
		return
	}
	got := map[modelStream][]eventSet{}
	for _, frame := range sent {
		pnr, err := e2.ParsePNR(codec.Standard(), frame)
		if err != nil {
			m.Fatal(err)
		}
		stream := modelStream{pnr.AF, pnr.Address.Prefix.String(), pnr.UserName}
		got[stream] = append(got[stream], setOf(pnr.Events...))
	}
	if !maps.EqualFunc(got, m.due, slices.Equal) {
		m.Errorf("notified of %v, want %v", got, m.due)
	}
	clear(m.due)
}
