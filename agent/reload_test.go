package agent

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

func TestReloadKeepsLinksAndRequestsInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, servers := cast(t, routing.Relay, "")
		client.say(query(1, "alice"))
		if err := client.port.agent.Reload(t.Context(), loadPlan(t, testOptions(routing.Route{To: serverNames[2:]}))); err != nil {
			t.Fatal(err)
		}
		client.say(query(2, "alice"))
		servers[0].answer(only(t, servers[0].takeRequests()), wire.Success)
		servers[2].answer(only(t, servers[2].takeRequests()), wire.Success)
		if answers := client.takeAnswers(); len(answers) != 2 {
			t.Errorf("%d answers, want 2", len(answers))
		}
	})
}

func TestReloadNamesWhatNeedsARestartAndChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, servers := cast(t, routing.Relay, "")
		options := testOptions(routing.Route{To: serverNames[2:]})
		options.Realm = "other.example"
		options.Limits.Links++
		err := client.port.agent.Reload(t.Context(), loadPlan(t, options))
		if err == nil || !strings.Contains(err.Error(), "`realm`") || !strings.Contains(err.Error(), "`limits.links`") {
			t.Errorf("error %v", err)
		}
		client.say(query(1, "alice"))
		servers[0].answer(only(t, servers[0].takeRequests()), wire.Success)
	})
}
