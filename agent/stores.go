package agent

import (
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store"
)

// checkStores reports stores that share keys in etcd, and etcd timeouts that outlast a request.
func (p *Plan) checkStores(problems input.Problems) {
	owners, plans := []string{"the tables"}, []store.Plan{p.store}
	for i, planned := range p.backends {
		planner, hasStore := planned.Plan.(store.Planner)
		if !hasStore {
			continue
		}
		plan, entry := planner.StorePlan(), problems.Under("backends[%d]", i)
		for j, earlier := range plans {
			if plan.Overlaps(earlier) {
				entry.Errorf("store",
					"shares its keys in etcd with %s: expected a prefix of its own, neither inside the other's nor around it", owners[j])
				break
			}
		}
		if answer := p.options.Timers.Answer; answer > 0 && plan.Timeout() >= answer {
			entry.Warnf("etcd.timeout", "is %s, so without a quorum requests time out before the backend can answer: "+
				"expected well under `timers.answer`, which is %s", plan.Timeout(), answer)
		}
		owners, plans = append(owners, "backend "+string(planned.origin.Host)), append(plans, plan)
	}
}
