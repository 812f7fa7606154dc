package demo

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/secant-dra/secant/internal/flow"
)

const (
	// redialPause is how long a caller waits after an error, as when an operator has disabled it.
	redialPause = 2 * time.Second
	// wavePeriod is how long the traffic takes to rise and fall, which gives the charts a shape.
	wavePeriod = 40 * time.Second
)

// caller is a node that sends requests in a loop. Its name is none that `secant send` uses by default.
type caller struct {
	identity string
	pause    time.Duration // between requests, on average
	requests []string      // as the arguments of `secant send`, sent in rotation
}

func callers() []caller {
	const (
		whereIsBob    = "udr --user bob@isp.example"
		whereIsNobody = "udr --address 192.0.2.250 --address-realm public"
	)
	return []caller{
		{"p-cscf1.ims.example", 120 * time.Millisecond, []string{whereIsAlice, whereIsCarol, whereIsAlice}},
		{
			"p-cscf2.ims.example", 250 * time.Millisecond,
			[]string{whereIsCarol, whereIsAlice, whereIsBob, whereIsCarol, whereIsAlice, whereIsNobody},
		},
		{"clf3.access.example", 400 * time.Millisecond, []string{
			"bind-query --address 192.0.2.120 --address-realm public",
			"bind-query --address 192.0.2.140 --address-realm public",
		}},
		{"gmlc1.lcs.example", 250 * time.Millisecond, []string{
			"rir --imsi 001010000000001", "rir --imsi 001010000000001 --host hss2.core.example --realm core.example",
			"rir --msisdn 15550100002", "rir --msisdn 15550100002 --host hss1.core.example --realm core.example",
		}},
	}
}

// KeepBusy sends about twenty requests a second until ctx ends. None of them changes any data.
func (d *Demo) KeepBusy(ctx context.Context) {
	var running sync.WaitGroup
	for _, c := range callers() {
		running.Go(func() {
			for ctx.Err() == nil {
				c.call(ctx, d)
				flow.Sleep(ctx, redialPause)
			}
		})
	}
	running.Wait()
}

// call sends requests on one link until that fails.
func (c caller) call(ctx context.Context, d *Demo) {
	links := newClients(d)
	defer links.close()
	start := time.Now()
	for i := 0; ctx.Err() == nil; i++ {
		if _, err := links.send(ctx, c.requests[i%len(c.requests)]+" --origin-host "+c.identity); err != nil {
			return
		}
		wave := math.Sin(2 * math.Pi * float64(time.Since(start)) / float64(wavePeriod))
		flow.Sleep(ctx, time.Duration(float64(c.pause)*(1+wave/3)))
	}
}
