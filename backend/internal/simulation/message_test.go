package simulation

import (
	"fmt"
	"time"

	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

type purpose uint8

const (
	binds purpose = iota
	unbinds
	asksNACF
	notifies
)

// message is a request on its way to one server.
type message struct {
	from, to *node
	request  *wire.Request
	purpose  purpose
	text     string // for the trace
	sentAt   time.Time

	word         word // of a bind or unbind, or in the answer to a bind query
	wasAccepted  bool
	notification e2.PNR // for the AF
	epoch        int    // the AF's, when it was sent
}

func (w *world) newMessage(from, to *node, request *wire.Request) *message {
	m := &message{from: from, to: to, request: request, sentAt: time.Now()}
	var fault *wire.Error
	switch frame := request.Frame; {
	case to == w.af.node:
		m.notification, fault = e2.ParsePNR(codec.Standard(), frame)
		told := m.notification
		m.purpose, m.epoch = notifies, w.af.currentEpoch()
		m.text = fmt.Sprint(told.Events, " ", shareIn(told), " ", told.UserName, " ", told.LogicalAccessID)
	case frame.Command() == wire.UserData:
		var query ne.BindQuery
		query, fault = ne.ParseBindQuery(codec.Standard(), frame)
		m.purpose, m.text = asksNACF, "who has "+access.AddressCell(query.Address.Prefix)
		if query.Port != nil {
			m.text += fmt.Sprint(" port ", *query.Port)
		}
	case ne.IsUnbind(frame):
		var unbind ne.Unbind
		unbind, fault = ne.ParseUnbind(codec.Standard(), frame)
		ended := ne.Binding{Address: unbind.Address, Ports: unbind.Ports, LogicalAccessID: unbind.LogicalAccessID}
		m.word = w.wordOf(from, ended, ne.Times{})
		m.purpose, m.text = unbinds, fmt.Sprintf("unbind %s from %s (at %s)", m.word.share, m.word.line, w.log.second(unbind.Sent))
	default:
		var bind ne.Bind
		bind, fault = ne.ParseBind(codec.Standard(), frame)
		m.word = w.wordOf(from, bind.Binding, bind.Times)
		m.purpose, m.text = binds, "bind "+w.describe(bind.Binding, bind.Times)
	}
	if fault != nil {
		w.log.failf("%s sent a malformed request: %v", from.name, fault)
	}
	return m
}

func (w *world) wordOf(nacf *node, b ne.Binding, times ne.Times) word {
	held := share{b.Address.Prefix, b.Ports}
	return word{
		share: held, line: b.LogicalAccessID, granted: times.Granted, expires: times.Expires, nacf: nacf, said: w.ledger.tick(),
	}
}

func (w *world) describe(b ne.Binding, times ne.Times) string {
	return fmt.Sprintf("%s on %s (%s to %s)",
		share{b.Address.Prefix, b.Ports}, b.LogicalAccessID, w.log.second(times.Granted), w.log.second(times.Expires))
}

func (w *world) outcome(m *message, answer wire.Frame) string {
	if m.purpose != asksNACF || !answer.Result().IsSuccess() {
		return fmt.Sprint(answer.Result().Code())
	}
	found, _ := ne.ParseBindQueryAnswer(answer)
	return w.describe(found.Binding, found.Times)
}
