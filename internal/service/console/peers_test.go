package console_test

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/wire"
)

func openPeer(identity wire.Identity, role string) api.Peer {
	return api.Peer{Identity: identity, Role: role, State: "open", Mode: "enabled"}
}

func TestAConfirmationNamesItsPeerAndOutlastsADoubleClickAndASort(t *testing.T) {
	status := plainStatus()
	status.Peers = []api.Peer{openPeer("a.example", "server"), openPeer("b.example", "server")}
	m := newMock(t, "", status, nil)
	p := openTab(t, m.URL+"/#/peers")
	p.press(`#peers [data-peer="a.example"]`)
	m.change(func(_ uint64, s *api.Status) { s.Peers[1].State = "closed" })
	p.sees("#peers tbody tr:first-child", "b.example")

	click := func(selector string, count int) {
		at := func(expression string) float64 {
			text := p.evaluate(fmt.Sprintf("document.querySelector(%q).getBoundingClientRect().%s", selector, expression))
			value, _ := strconv.ParseFloat(text, 64)
			return value
		}
		p.do(chromedp.MouseClickXY(at("x")+5, at("y")+5, chromedp.ClickCount(count)))
	}
	click("#details [data-mode=draining]", 1)
	click("#details .primary", 2)
	p.sees("#details [role=alert]", "Drain a.example?")
	p.fits("confirmation")
	p.press("#details .primary")
	p.do(chromedp.KeyEvent(kb.Escape))
	p.await(`document.activeElement.dataset.peer === "a.example"`)
	if got := <-m.posts; got != "/api/v1/peers/a.example/drain" || len(m.posts) > 0 {
		t.Errorf("got %s, and %d more", got, len(m.posts))
	}
}

func TestAClientThatReturnsHasItsTrueRate(t *testing.T) {
	m := newMock(t, "", plainStatus(), nil)
	p := openTab(t, m.URL+"/#/peers")
	p.sees("#peers", "No peer matches")
	m.change(func(reading uint64, s *api.Status) {
		s.Peers = []api.Peer{openPeer("af.example", "client")}
		s.Peers[0].AsClient.Requests = 50_000 + 300*reading
	})
	const rate = `document.querySelector('#peers [data-title="From it"]')?.innerText`
	p.await(rate + `?.includes("/s")`)
	if got := p.evaluate(rate); got != "300/s" {
		t.Errorf("its first rate is %s", got)
	}
}

func TestTroubleShowsWithItsCauseBesideLongNames(t *testing.T) {
	status := plainStatus()
	status.Reload = api.LastReload{At: status.Started, Error: "nothing has changed: first problem\nsecond problem\nthird problem"}
	name := func(host string, mnc int) wire.Identity {
		return wire.Identity(fmt.Sprintf("%s.epc.mnc%03d.mcc001.3gppnetwork.org", host, mnc))
	}
	frozen, stopped := openPeer(name("hss", 1), "server"), openPeer(name("hss", 2), "server")
	crashed := openPeer(name("mme", 1), "client")
	frozen.Timeouts, frozen.TimingOut = 12, true
	stopped.State, stopped.Mode, stopped.Since = "closed", "draining", status.Started.Add(-time.Hour)
	stopped.FirstClose = &api.Closing{At: stopped.Since, Cause: "closed_by_peer"}
	stopped.LastClose = &api.Closing{At: status.Started, Cause: "dial_failed"}
	crashed.State, crashed.FirstClose, crashed.LastClose = "closed", stopped.FirstClose, stopped.FirstClose
	status.Peers = []api.Peer{frozen, stopped, crashed, openPeer(name("mme", 2), "client")}
	p := openTab(t, newMock(t, "", status, nil).URL)
	p.sees("#overview .problem", "first problem\nsecond problem\nthird problem")
	p.sees(".servers .node.bad", "hss.epc.mnc001", "timing out")
	p.sees(".clients .node.bad", "mme.epc.mnc001", "closed")
	p.fits("long names")

	p.press(`nav a[href="#/peers"]`)
	p.sees("#peers tr", "hss.epc.mnc002", "closed, draining", "1 h", "closed_by_peer")
	p.fits("long peers")
	p.enter("#peers input", "draining")
	p.reload()
	p.sees("#peers tbody tr:only-child", "hss.epc.mnc002")
	p.press("#peers [data-peer]")
	p.sees("#details .facts", "closed_by_peer · 1 h", "dial_failed")
	p.fits("outage")
}
