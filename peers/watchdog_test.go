package peers

import (
	"testing"
	"time"
)

func TestWatchdogTransitions(t *testing.T) {
	const period = 30 * time.Second
	type step struct {
		event  func(*watchdog, time.Duration) action
		after  time.Duration
		action action
		health health
	}
	expire, receive, answer, probe := (*watchdog).expire, (*watchdog).receive, (*watchdog).receiveAnswer, (*watchdog).probe
	for name, c := range map[string]struct {
		afterFailure bool
		steps        []step
	}{
		"silence": {false, []step{
			{expire, period - 1, doNothing, healthOkay},
			{expire, 1, doSendWatchdog, healthOkay},
			{expire, period, doFailover, healthSuspect},
			{expire, period, doClose, healthDown},
			{receive, 0, doNothing, healthDown},
		}},
		"traffic puts the deadline off": {false, []step{
			{receive, period - 1, doNothing, healthOkay},
			{expire, 1, doNothing, healthOkay},
			{expire, period - 1, doSendWatchdog, healthOkay},
			{answer, 1, doNothing, healthOkay},
			{expire, period, doSendWatchdog, healthOkay},
		}},
		"traffic fails back but answers no DWR": {false, []step{
			{probe, 0, doSendWatchdog, healthOkay},
			{probe, 0, doNothing, healthOkay},
			{expire, period, doFailover, healthSuspect},
			{receive, 1, doFailback, healthOkay},
			{expire, period, doFailover, healthSuspect},
			{answer, 1, doFailback, healthOkay},
			{expire, period, doSendWatchdog, healthOkay},
		}},
		"reopen is not moved by traffic": {true, []step{
			{receive, period - 1, doNothing, healthReopen},
			{expire, 1, doNothing, healthReopen},
			{expire, period, doClose, healthDown},
		}},
		"a late DWA starts the count again": {true, []step{
			{answer, 1, doSendWatchdog, healthReopen},
			{expire, period, doNothing, healthReopen},
			{answer, 1, doSendWatchdog, healthReopen},
			{answer, 1, doSendWatchdog, healthReopen},
			{answer, 1, doSendWatchdog, healthReopen},
			{answer, 1, doFailback, healthOkay},
		}},
	} {
		t.Run(name, func(t *testing.T) {
			w := watchdog{nextInterval: func() time.Duration { return period }}
			if sent := w.connectionUp(c.afterFailure) == doSendWatchdog; sent != c.afterFailure {
				t.Fatalf("first DWR sent: %t", sent)
			}
			var now time.Duration
			for i, step := range c.steps {
				now += step.after
				if got := step.event(&w, now); got != step.action || w.health != step.health {
					t.Fatalf("step %d: action %d in state %d, want %d in %d", i, got, w.health, step.action, step.health)
				}
			}
		})
	}
}

func TestJitterScalesDownWithThePeriod(t *testing.T) {
	for period, jitter := range map[time.Duration]time.Duration{
		time.Hour: 2 * time.Second, 30 * time.Second: 2 * time.Second, 300 * time.Millisecond: 20 * time.Millisecond, 1: 0,
	} {
		nextInterval, least, most := jittered(period), period, period
		for range 1000 {
			interval := nextInterval()
			least, most = min(least, interval), max(most, interval)
		}
		if least < period-jitter || most > period+jitter || most-least < jitter {
			t.Errorf("%s: from %s to %s", period, least, most)
		}
	}
}
