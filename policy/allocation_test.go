package policy

import (
	"testing"
	"time"

	"github.com/secant-dra/secant/policy/internal/edit"
	"github.com/secant-dra/secant/wire"
)

type workload struct {
	name   string
	rules  []Rule
	result wire.Result
}

func workloads(t testing.TB) []workload {
	screen, limit := Rule{Match: from("*.barred.example"), Action: deny}, Rule{Rate: rate(t, "1000000/s", perPeer)}
	rename := []edit.Options{{Rewrite: "Address-Realm", From: new("pub*"), To: new("vpn-*")}}
	absent := []edit.Options{{Remove: "User-Name"}}
	return []workload{
		{name: "none"},
		{name: "screen", rules: []Rule{screen}},
		{name: "rate", rules: []Rule{limit}},
		{name: "untouched", rules: []Rule{{Edit: editOptions{Request: absent, Answer: absent}}}},
		{name: "both-ways", rules: []Rule{{Edit: editOptions{Request: rename, Answer: rename}}}},
		{name: "screen-rate-edit", rules: []Rule{screen, limit, {Edit: editing(rename...)}}},
		{name: "denied", rules: []Rule{{Action: deny}}, result: wire.AuthorizationRejected},
	}
}

// transaction returns a function that calls policy as the agent does for one request and its answer.
func (w workload) transaction(t testing.TB) func() {
	g, request, answer := newGate(t, w.rules...), query(client), query("clf.access.example")
	return func() {
		g.source.Now += time.Microsecond
		if result := g.offer(request, "south"); result != w.result {
			t.Fatalf("%s: %v", w.name, result)
		}
		g.Forwarding(g.request.Frame, "clf.access.example", &g.scratch)
		g.Answering(&g.Verdict, g.Received(answer, "clf.access.example", &g.scratch), client, &g.scratch)
	}
}

func TestPolicyAllocatesNothing(t *testing.T) {
	for _, w := range workloads(t) {
		want(t, w.name, testing.AllocsPerRun(100, w.transaction(t)), 0)
	}
}

func TestAnUntouchedAnswerIsNotCopied(t *testing.T) {
	g := newGate(t, Rule{Edit: editOptions{Answer: []edit.Options{{Remove: "User-Name"}}}})
	g.offer(query(client), "")
	answer := query("clf.access.example")
	want(t, "storage", &g.Answering(&g.Verdict, answer, client, &g.scratch)[0], &answer[0])
}

// BenchmarkPolicy includes the copy and scan of the request, which is all that "none" measures.
func BenchmarkPolicy(b *testing.B) {
	for _, w := range workloads(b) {
		b.Run(w.name, func(b *testing.B) {
			run := w.transaction(b)
			b.ReportAllocs()
			for b.Loop() {
				run()
			}
		})
	}
}
