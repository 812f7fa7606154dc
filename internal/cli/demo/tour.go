package demo

import (
	"context"
	"fmt"
	"slices"

	"github.com/secant-dra/secant/internal/cli/client"
	"github.com/secant-dra/secant/wire"
)

// The chapters of the tour.
const (
	clfProxy     = "The CLF proxy (ETSI e2)"
	subscription = "A subscription, and its notification routed back"
	fanOut       = "The bind query fan-out (ITU-T Ne)"
	redirect     = "The HSS redirect (3GPP SLh)"
)

// Requests, as the arguments of `secant send`, that are both sent in the tour and used outside it.
const (
	whereIsAlice = "udr --address 192.0.2.10 --address-realm public"
	whereIsCarol = "udr --address 198.51.100.20 --address-realm public"
)

// Tour sends the requests of each use, and checks the answers. It fails only if an exchange cannot
// take place, and returns those that did. Its links are closed by then, so others can use their names.
func (d *Demo) Tour(ctx context.Context) (Report, error) {
	ctx, cancel := context.WithTimeout(ctx, tourTimeout)
	defer cancel()
	c := newClients(d)
	defer c.close()
	c.awaitBindings(ctx, whereIsAlice, whereIsCarol)

	c.expectAnswer(ctx, clfProxy, "An application (AF) asks where the user of an IP address is",
		whereIsAlice+" --items user,location",
		expectation{from: "clf1.access.example", result: wire.Success, values: []string{"alice@isp.example", "Nice"}})
	c.expectAnswer(ctx, clfProxy, "An address in another range goes to the other CLF", whereIsCarol+" --items user,location",
		expectation{from: "clf2.access.example", result: wire.Success, values: []string{"carol@isp.example", "Köln"}})

	c.expectAnswer(ctx, subscription, "The AF subscribes to that address's location",
		"snr --address 198.51.100.20 --address-realm public --events location",
		expectation{from: "clf2.access.example", result: wire.Success})
	c.expectAnswer(ctx, subscription, "A NACF reports that the address has moved to another line",
		"bind --address 198.51.100.20 --address-realm public --logical-access-id line-5",
		expectation{from: "clf2.access.example", result: wire.Success})
	c.expectNotification(ctx, subscription, "The CLF tells the AF",
		expectation{from: "clf2.access.example", values: []string{"198.51.100.20", "Bonn"}})

	c.expectAnswer(ctx, fanOut, "A CLF asks which line has an address that three NACFs' ranges cover",
		"bind-query --address 192.0.2.120 --address-realm public",
		expectation{from: "nacf2.access.example", result: wire.Success, values: []string{"line-2"}, candidates: 3})

	const locate = "rir --imsi 001010000000001"
	redirected := c.expectAnswer(ctx, redirect, "A location server (GMLC) asks which node serves a subscriber", locate,
		expectation{from: "dra.example", result: wire.RedirectIndication, values: []string{"aaa://hss2.core.example"}})
	if hss := redirectHost(redirected); hss != "" {
		c.expectAnswer(ctx, redirect, "The GMLC asks the HSS that was named",
			fmt.Sprintf("%s --host %s --realm %s", locate, hss, hss.Parent()),
			expectation{from: "hss2.core.example", result: wire.Success, values: []string{"15550200001", "mme2.core.example"}})
	}

	return Report{
		Address:   d.address,
		Console:   d.Console(),
		Exchanges: c.exchanges,
		OK:        c.err == nil && !slices.ContainsFunc(c.exchanges, func(e Exchange) bool { return len(e.Faults) > 0 }),
		Try:       fmt.Sprintf("%s send --to %s %s", ownCommand(), d.address, whereIsAlice),
	}, c.err
}

// redirectHost returns the identity in an answer's first Redirect-Host, or "".
func redirectHost(answer wire.Frame) wire.Identity {
	if answer == nil {
		return ""
	}
	url, _ := client.ParseURI(string(answer.AVPs().Find(wire.RedirectHost).Data()))
	return wire.Identity(url.Hosts()[0])
}
