//go:build linux

package main

import (
	"io"
	"net"
	"strings"
	"testing"

	"github.com/secant-dra/secant/wire"
)

func TestOnlyARisingFloorFails(t *testing.T) {
	var steady, leaking []sample
	for i := range 90 {
		peak := float64(i % 10 * i)
		steady = append(steady, sample{20 + peak, 60 + peak, 50 + peak, 15 + peak})
		leaking = append(leaking, sample{20, 60, 50, 15 + float64(i/10)})
	}
	if err := judgeLevels(io.Discard, steady); err != nil {
		t.Error(err)
	}
	if err := judgeLevels(io.Discard, leaking); err == nil || !strings.HasPrefix(err.Error(), "descriptors") {
		t.Errorf("a leak of descriptors gave %v", err)
	}
}

func TestAMissingAnswerAndASecondOneFail(t *testing.T) {
	ours, theirs := net.Pipe()
	go func() { _, _ = io.Copy(io.Discard, theirs) }()
	l := newLink(ours, "af.ims.example", newTally(), nil)
	defer l.cut()
	first := wire.Begin(nil, wire.Header{Command: wire.UserData}).Seal()
	l.send(query, first)
	l.send(query, wire.Begin(nil, wire.Header{Command: wire.UserData}).Seal())
	l.claim(first)
	l.claim(first)
	err := l.tally.judge(io.Discard)
	for _, want := range []string{"1 requests got no answer", "second answer"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
