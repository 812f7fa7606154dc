package console_test

import (
	"context"
	"log/slog"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/clf"
	"github.com/secant-dra/secant/backend/hss"
	"github.com/secant-dra/secant/backend/nacf"
	"github.com/secant-dra/secant/internal/cli/demo"
)

func startDemo(t *testing.T) string {
	running, err := demo.Start(t.Context(), demo.Options{
		Kinds:  []backend.Kind{clf.Kind(), nacf.Kind(), hss.Kind()},
		Logger: slog.New(slog.DiscardHandler), Listen: "127.0.0.1:0", Admin: "127.0.0.1:0",
	})
	if err != nil {
		t.Fatal(err)
	}
	var traffic sync.WaitGroup
	traffic.Go(func() { running.KeepBusy(t.Context()) })
	t.Cleanup(func() {
		traffic.Wait()
		if err := running.Stop(context.Background()); err != nil {
			t.Error(err)
		}
	})
	return running.Console()
}

func TestEveryViewOfARealAgent(t *testing.T) {
	p := openTab(t, startDemo(t))

	p.sees(".clients .node.good", "p-cscf1.ims.example")
	p.sees(".servers .node.good", "clf1.access.example")
	p.await(`document.querySelector('.servers [data-peer="clf1.access.example"]').dataset.rate > 0`)
	p.await(`parseFloat(document.querySelector("[data-series=requests]").innerText) > 0`)
	p.fits("overview")

	p.press(`nav a[href="#/peers"]`)
	p.press(`#peers [data-peer="gmlc1.lcs.example"]`)
	for _, mode := range []string{"draining", "disabled"} {
		p.press("#details [data-mode=" + mode + "]")
		p.press("#details .primary")
		p.sees("#details .state", mode)
	}
	p.fits("details")
	p.press("#details [data-mode=enabled]")
	p.await(`document.querySelector("#details [data-mode=enabled]").disabled`)
	p.press("#details .quiet")
	p.fits("peers")

	p.press(`nav a[href="#/explain"]`)
	p.enter("#explain [name=address]", "nonsense"+kb.Enter)
	p.sees("#explain .problem", "Address: expected one IPv4 address")
	p.enter("#explain [name=address]", kb.Backspace+kb.Enter)
	p.sees("#explain .problem", "udr needs “Address” or “User name” or “Logical access ID”")
	p.enter("#explain [name=address]", "192.0.2.10"+kb.Enter)
	p.sees("#explain .realms", "No address realm was given", "public")
	p.enter("#explain [name=address]", "203.0.113.1\tpublic"+kb.Enter)
	p.sees(".verdict.bad", "USER_UNKNOWN")
	p.enter("#explain [name=address]", "192.0.2.10"+kb.Enter)
	p.sees("#explain", "Route by-address: proxy to clf1.access.example", "clf-ranges.csv:2")
	p.evaluate("history.back()")
	p.sees(".verdict.bad", "USER_UNKNOWN")
	p.evaluate("location.hash = '#/explain?request=rir&imsi=001010000000001'")
	p.sees(".verdict", "hss2.core.example")
	p.fits("explain")

	p.press(`nav a[href="#/ranges"]`)
	p.enter("#ranges [name=address]", "192.0.2.120\tpublic"+kb.Enter)
	p.sees("#ranges .panel", "nacf-ranges: 192.0.2.120 is in 3 ranges", "192.0.2.100 – 192.0.2.127")
	p.await(`document.querySelector('.bars rect.idle[x="25%"][width="25%"]')`) // 192.0.2.64/26 within the /24
	p.fits("ranges")
	p.enter("#ranges [name=address]", "192.0.0.0/16\t"+kb.Backspace+kb.Enter)
	p.press("#ranges .realms a")
	p.reload()
	p.sees("#ranges .panel", "nacf-ranges: 192.0.0.0/16 overlaps 3 ranges")
	p.fits("prefix")

	p.press(`nav a[href="#/search"]`)
	for _, c := range []struct{ text, where, want string }{
		{"+1 (555) 020-0001", "hss2.core.example: subscribers", "001010000000001"},
		{"nobody@isp.example", "clf1.access.example: lines", "Not found"},
		{"001019999999999", "Not found", "hss1.core.example: subscribers"},
		{"001019999999999", "would be routed", "imsi 00101*\thss1.core.example"},
		{"carol@isp.example", "clf2.access.example: lines", "Köln"},
		{"192.0.2.10", "clf1.access.example: sessions", "12 Rue de l'Exemple, 06000 Nice, FR"},
		{"192.0.2.10", "No address realm was given", "public"},
	} {
		p.enter("#search [name=text]", c.text+kb.Enter)
		p.sees("#search .result .panel", c.where, c.want)
		if complaint := p.evaluate(`document.querySelector("#search .problem:not(:empty)")?.innerText ?? ""`); complaint != "" {
			t.Errorf("%s: %s", c.text, complaint)
		}
	}
	p.fits("search")
	p.evaluate("history.back()")
	p.sees("#search .result", "Köln")
	p.evaluate("location.hash = '#/search?text=001019999999999'")
	p.sees("#search .verdict", "Not found")
	p.fits("not found")
	p.evaluate("location.hash = '#/search?text=alice&sort=address'")
	p.sees("#search .problem:only-child", "Address, user name, line, IMSI or MSISDN: ")

	p.press(`nav a[href="#/trace"]`)
	p.enter("#trace [name=address]", "nonsense"+kb.Enter)
	p.sees("#trace .problem", `Address: "nonsense" is not an IP address`)
	p.enter("#trace [name=address]", "192.0.2.120"+kb.Enter)
	p.sees(".ladder", "nacf1", "nacf2", "nacf3", "UDA 2001")
	p.await(`document.querySelectorAll(".transaction").length > 1`)
	p.tabTo(".transaction")
	p.do(chromedp.KeyEvent(kb.ArrowDown))
	p.sees("#trace .link", "Follow the newest")
	p.press(".rung:has(.good)")
	p.sees(".decoded", "Logical-Access-I", "line-2")
	p.fits("trace")
	p.evaluate("location.hash = '#/trace?user=alice@isp.example'")
	p.reload()
	p.sees(".transaction", "UDR", "192.0.2.10")
}
