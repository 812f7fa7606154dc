package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/raw"
)

func TestStickyGroupsAgreeAcrossNodesAndMoveOnlyALostServersKeys(t *testing.T) {
	t.Parallel()
	for balance, key := range map[string]raw.ID{"session": raw.SessionID, "user": raw.UserName} {
		t.Run(balance, func(t *testing.T) {
			t.Parallel()
			servers := func(up, down, members string) (chosen []string) {
				config := fmt.Sprintf("groups: {g: {balance: %s, members: %s}}\nroutes: [{to: g}]", balance, members)
				r := layout{up: up, down: down, config: config}.start(t).serve()
				for i := range 60 {
					answer := r.client.Ask(r.query(raw.Text(key, fmt.Sprintf("key;%d", i/2))))
					wantResult(t, answer, raw.Success)
					chosen = append(chosen, answer.Text(raw.OriginHost))
					if chosen[i] != chosen[i&^1] {
						t.Errorf("key %d went to %s and then %s", i/2, chosen[i&^1], chosen[i])
					}
				}
				return chosen
			}
			whole, withoutC := servers("a b c", "", "[$a, $b, $c]"), servers("a b", "c", "[$c, $b, {peer: $a}]")
			if used := slices.Compact(slices.Sorted(slices.Values(whole))); len(used) != 3 {
				t.Errorf("only %v got requests", used)
			}
			for i, server := range whole {
				if server != farmHost("c") && withoutC[i] != server {
					t.Errorf("key %d moved from %s to %s", i/2, server, withoutC[i])
				}
			}
		})
	}
}
