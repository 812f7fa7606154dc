package e2e

import (
	"regexp"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/internal/testkit"
)

func TestPolicyExamplesInTheManualLoad(t *testing.T) {
	harness.SkipUnderRace(t)
	t.Parallel()
	manual := harness.ReadFile(t, "../docs/policies.md")
	examples := regexp.MustCompile("(?s)```yaml\r?\n(.*?)```").FindAllSubmatch(manual, -1)
	if len(examples) == 0 {
		t.Fatal("the manual has no examples")
	}
	files := harness.Files{"hiding.key": strings.Repeat("0123456789abcdef", 4)}
	for _, example := range examples {
		check := harness.Run(t, "check", "-c", harness.WriteConfig(t, string(example[1]), files))
		if check.Wait() != 0 || strings.Contains(check.Log(), "warning:") {
			t.Errorf("%s\n%s", example[1], check.Log())
		}
	}
}

const locationRoute = "routes: [{name: location, action: reject, result: 5012}]\n"

func TestPolicyFaultsAreReportedWithTheirLines(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	edit := func(text string) string { return "{edit: {request: {" + text + "}}}" }
	for rule, advice := range map[string]string{
		"{name: idle}":                                       "does nothing",
		"{name: First, action: deny}":                        "already names a policy",
		"{action: drop}":                                     "expected allow or deny",
		"{action: deny, rate: 5/s}":                          "goes no further",
		"{action: allow, result: 5003}":                      "applies only with",
		"{action: deny, result: 3006}":                       "action: redirect",
		"{action: deny, route: locaton}":                     `did you mean "location"`,
		"{rate: fast}":                                       "such as 100/s",
		"{rate: 0}":                                          "action: deny",
		"{rate: {burst: 5}}":                                 "limit: missing",
		"{rate: {limit: 5/s, burst: 0}}":                     "not a burst",
		"{rate: {limit: 5/s, keys: 0}}":                      "not a number of buckets",
		"{rate: {limit: 5/s, per: host}}":                    "expected peer, origin",
		"{inflight: 5}":                                      `did you mean "in_flight"`,
		"{in_flight: 0}":                                     "expected 1 to",
		"{priority: 16}":                                     "to 15",
		"{overload: yes}":                                    "expected doic or off",
		"{match: {application: e2}, hide: {key: k}}":         "a policy of its own",
		"{edit: [{remove: User-Name}]}":                      "request or answer",
		edit("value: x"):                                     "exactly one of",
		edit("remove: Usr-Name"):                             `did you mean "User-Name"`,
		edit("remove: Origin-Host"):                          "use `set`",
		edit("remove: User-Name.Origin-Host"):                "not a group",
		edit("add: Destination-Host, value: x"):              "only once",
		edit("set: User-Name"):                               "value: missing",
		edit("set: User-Name, to: x"):                        "expected `value`",
		edit("set: Destination-Realm, value: a b"):           "expected a name",
		edit("set: Result-Code, value: -1"):                  "no sign",
		edit("set: Framed-IP-Address, value: '::1'"):         "IPv4",
		edit("set: Subscription-Id, value: x"):               "Group.Member",
		edit("set: 9001, value: 7"):                          "`type`",
		edit("rewrite: User-Name, to: x"):                    "`from` and `regex`",
		edit("rewrite: User-Name, from: a, to: '*'"):         "stands for nothing",
		edit("rewrite: User-Name, from: '*a*', to: b"):       "use `regex`",
		edit("rewrite: User-Name, regex: '(', to: b"):        "RE2",
		edit("rewrite: User-Name, regex: '(a)', to: '$1st'"): "${1}",
	} {
		t.Run(rule, func(t *testing.T) {
			config := locationRoute + "policies:\n  - {name: first, priority: 1}\n  - " + rule + "\n"
			wantMatches(t, checkConfig(t, config), 1, `secant.yaml:4: policies\[1\].*`+regexp.QuoteMeta(advice))
		})
	}
}

func TestPolicyWarnsOfScreeningThatCannotAct(t *testing.T) {
	harness.SkipUnderRace(t)
	t.Parallel()
	for first, advice := range map[string]string{
		"{action: allow}": "move this one above", "{action: allow, route: location}": "denies before routing",
	} {
		config := locationRoute + "policies: [" + first + ", {action: deny}]\n"
		wantPrinted(t, checkConfig(t, config), 0, advice)
	}
}
