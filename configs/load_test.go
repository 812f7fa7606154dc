package configs

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
)

const head = "identity: dra.example\nrealm: example\n"

// probe is a kind of backend with an option of each shape.
type probe struct {
	Text   string            `koanf:"text"`
	Flag   bool              `koanf:"flag"`
	Port   uint16            `koanf:"port"`
	Ratio  float64           `koanf:"ratio"`
	Wait   time.Duration     `koanf:"wait"`
	Hosts  []wire.Pattern    `koanf:"hosts"`
	Labels map[string]string `koanf:"labels"`
	Extra  *struct {
		Depth int `koanf:"depth"`
	} `koanf:"extra"`

	backend.Plan
	site *backend.Site
}

func (p *probe) Roles() []backend.Role { return nil }

func (p *probe) Load(site backend.Site) backend.Plan {
	if p.site != nil {
		*p.site = site
	}
	if p.Port == 13 {
		site.Problems.Errorf("port", "13 is unlucky")
	}
	return p
}

var probeKinds = []backend.Kind{{Name: "probe", Options: func() backend.Options { return &probe{Wait: time.Minute} }}}

func write(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "secant.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func optionsOf(t *testing.T, text string) agent.Options {
	t.Helper()
	path := write(t, text)
	findings := newReport(path)
	options, _ := readOptions(path, probeKinds, findings)
	if len(findings.problems) > 0 {
		t.Fatalf("unexpected problems: %v", findings.problems)
	}
	options.Folder = ""
	return options.Options
}

// expectProblems wants exactly these problems, in order, each written as "LINE|part of its text".
func expectProblems(t *testing.T, text string, want ...string) {
	t.Helper()
	path := write(t, text)
	config, problems := Load(path, probeKinds)
	if config != nil || len(problems) != len(want) {
		t.Fatalf("got config %v and problems %q, want %q", config, problems, want)
	}
	for i, p := range problems {
		line, part, _ := strings.Cut(want[i], "|")
		if !strings.HasPrefix(p.String(), path+":"+line+": ") || !strings.Contains(p.String(), part) {
			t.Errorf("got %q, want line %s and %q", p, line, part)
		}
	}
}

func TestScalarsKeepTheirText(t *testing.T) {
	for _, text := range []string{"00101", "no", "1e3", "0x10", "1.10", "2027-03-04", "true"} {
		options := optionsOf(t, head+"backends: {kind: PROBE, identity: a.b, flag: No, port: 010, ratio: 1.5, text: "+text+"}")
		want := &probe{Text: text, Port: 10, Ratio: 1.5, Wait: time.Minute}
		if got := options.Backends[0].Options; !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestSpellingsOfOneConfiguration(t *testing.T) {
	plain := head + `listen: [tcp://127.0.0.1:1]
groups:
  all.clfs: [{peer: a.b}]
backends:
  - {kind: probe, identity: a.b, text: Köln, hosts: ["*.x"], labels: {c.d: e}}
  - {kind: probe, identity: c.b, text: Köln, hosts: ["*.x"], labels: {c.d: e}}
`
	want := optionsOf(t, plain)
	if want.Groups["all.clfs"].Members[0].Peer != "a.b" || want.Backends[1].Options.(*probe).Labels["c.d"] != "e" {
		t.Fatalf("a key with a dot was split: %+v", want)
	}
	encode := func(as encoding.Encoding) string {
		text, err := as.NewEncoder().String(plain)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	for name, text := range map[string]string{
		"byte-order mark":  "\ufeff" + plain,
		"UTF-16":           encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":         encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16, no mark":  encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"Cyrillic comment": "# \xcc\xee\xf1\xea\xe2\xe0\n" + plain,
		"Windows-1252":     encode(charmap.Windows1252),
		"CRLF":             strings.ReplaceAll(plain, "\n", "\r\n"),
		"CR":               strings.ReplaceAll(plain, "\n", "\r"),
		"document markers": "---\n" + plain + "---\n",
		"idle tabs":        "\t# note\n\t\n" + plain,
		"empty sections":   plain + "routes:\ntimers:\n",
		"single values and merges": head + `listen: tcp://127.0.0.1:1
groups: {all.clfs: a.b}
backends:
  - &first {kind: probe, identity: a.b, text: Köln, hosts: &hosts "*.x", labels: {c.d: e}}
  - {<<: [*first, {text: other}], identity: c.b, hosts: *hosts}
`,
	} {
		if got := optionsOf(t, text); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
}

func TestEachMistakeIsReportedOnceAtItsLine(t *testing.T) {
	const peer = head + "peers:\n  - identity: a.b\n"
	const entry = head + "backends:\n  - kind: probe\n    identity: a.b\n"
	for name, test := range map[string][]string{
		"empty file":                   {"# nothing\n", "1|expected at least `identity: dra.example` and `realm: example`"},
		"not a mapping":                {"\n- a\n", `2|a list that starts with "a"`},
		"no realm":                     {"identity: a.b\n", "1|realm: missing"},
		"misspelt key":                 {"realm: b\nidentty: a.b\n", `2|unknown key "identty": did you mean "identity"?`},
		"unheard-of key":               {head + "timers:\n  zzz: 1s\n", "4|expected answer, attempt, watchdog, reconnect or handshake"},
		"misspelt section":             {head + "peer: {identity: a.b}\nroutes: {to: a.b}\n", `3|did you mean "peers"?`},
		"bad identity":                 {"identity: a b\nrealm: b\n", `1|"a b" is not a Diameter identity`},
		"no value":                     {"identity:\nrealm: b\n", "1|identity: has no value"},
		"no unit":                      {head + "timers:\n  answer: 5\n", `4|timers.answer: "5" has no unit`},
		"misspelt beside a short form": {head + "admin: {lisen: 9868}\n", `3|did you mean "listen"?`},
		"negative":                     {head + "timers: {answer: -5s}\n", `3|"-5s" is negative`},
		"scalar as section":            {head + "timers: 5s\n", `3|found "5s": expected a mapping with keys such as answer`},
		"list as scalar":               {"identity: [a, b]\nrealm: b\n", "1|expected a single value"},
		"list as map":                  {head + "tables:\n  - a\n", "3|expected a mapping"},
		"bad item":                     {head + "listen:\n  - tcp://127.0.0.1:1\n  - udp://x\n", `5|listen[1]: "udp://x"`},
		"empty item":                   {head + "peers:\n  -\n", "4|peers[0]: has no value"},
		"duplicate":                    {head + "realm: other\n", `3|"realm" is already set on line 2`},
		"second document":              {head + "---\nrealm: b\n", "3|a second YAML document"},
		"unquoted patterns": {head + "peers:\n  - identity: *.a\n  - {identity: *, origins: [*.b]}\nzzz: 1\n",
			`4|as in "*.a"`, `5|as in "*"`, `5|as in "*.b"`, "6|zzz"},
		"tabs":             {head + "timers:\n\tanswer: 1s\n\tattempt: 1s\n", "4|with a tab", "5|with a tab"},
		"indentation":      {peer + "    realm: b\n   via: c\n    from: ::1\n", `6|"via: c" is not valid YAML`},
		"open bracket":     {head + "listen: [tcp://a\npeers: []\n", "3|closing bracket"},
		"open quote":       {head + "listen: \"tcp://a\npeers: []\n", "3|closing quote"},
		"no space":         {"identity:a.b\nrealm: b\n", "1|a space after the colon"},
		"no space in flow": {head + "timers: {answer:5s}\n", "3|a space after the colon"},
		"unknown anchor":   {peer + "    from: *nets\n", "5|unknown anchor"},
		"alias in itself":  {head + "peers: &p [*p]\n", "3|inside its own anchor"},
		"tag":              {head + "peers: !include peers.yaml\n", `3|the tag "!include"`},
		"meaning":          {peer + "    via: c.d\n", `5|peers[0].via: "c.d" is not a peer`},
		"meaning, no list": {head + "peers:\n  identity: a.b\n  via: c.d\n", `5|peers[0].via: "c.d" is not a peer`},
		"dotted name":      {head + "groups:\n  a.b:\n    - c.d\n", `5|"c.d"`},
		"misspelt action":  {peer + "routes:\n  - {to: a.b, action: fanot, mode: all}\n", `6|"fanot" is not an action`},
		"misspelt kind": {
			head + "backends:\n  - kind: prob\n    identity: a.b\n    port: x\n", `4|did you mean "probe"?`, `6|found "x"`,
		},
		"unknown kind": {head + "backends:\n  - {kind: pcrf, identity: a.b, x: y}\nroutes: {to: a.b}\n",
			`4|"pcrf" is not a kind of backend: expected probe`},
		"no kind": {head + "backends:\n  - identity: a.b\n", "4|backends[0].kind: is required"},
		"a kind's own key": {
			entry + "    extra: {dept: 1}\n", `6|backends[0].extra: unknown key "dept": did you mean "depth"?`,
		},
		"a kind's check":    {entry + "    port: 13\n", "6|backends[0].port: 13 is unlucky"},
		"out of range":      {entry + "    port: 65536\n", "6|a whole number from 0 to 65535"},
		"not a boolean":     {entry + "    flag: maybe\n", `6|found "maybe": expected true or false`},
		"not indented":      {head + "timers:\nanswer: 5s\n", "4|expected it under `timers`"},
		"outside match":     {peer + "routes:\n  - {application: e2, to: a.b}\n", "6|expected it under `match`"},
		"list, no brackets": {peer + "routes:\n  - to: a.b, c.d\n", "6|a list needs brackets"},
		"missing table":     {head + "tables:\n  t:\n    kind: address\n    file: absent.csv\n", "6|tables.t.file: "},
		"variable in path":  {head + "tables:\n  t: {kind: address, file: $HOME/a.csv}\n", "4|variables are not expanded"},
		"other code page": {
			entry + "    text: \xcc\xee\xf1\xea\xe2\xe0 # \xcc\xee\xf1\xea\n", "6|expected a file saved as UTF-8",
		},
		"all at once": {
			"routes: {to: x.y}\nrealm: a b\nidentity: a\nlisen: x\n", `1|"x.y" is not a peer`, `2|"a b" is not a realm`, `4|"listen"`,
		},
	} {
		t.Run(name, func(t *testing.T) { expectProblems(t, test[0], test[1:]...) })
	}
}

func TestAliasesOfAliasesAreBounded(t *testing.T) {
	text := "a0: &a0 [x]\n"
	for i := 1; i < 30; i++ {
		text += fmt.Sprintf("a%d: &a%d [%s]\n", i, i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 9))
	}
	expectProblems(t, text, "7|aliases stand for over")
}

func TestMissingFileIsNamed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "absent.yaml")
	config, problems := Load(path, nil)
	if config != nil || len(problems) != 1 || !strings.HasPrefix(problems[0].String(), path+": cannot read") {
		t.Errorf("got %v, %q", config, problems)
	}
}

func TestBackendGetsItsRealmAndTheFilesFolder(t *testing.T) {
	var site backend.Site
	path := write(t, head+"backends: {kind: probe, identity: a.access.example}")
	config, problems := Load(path, []backend.Kind{{Name: "probe", Options: func() backend.Options { return &probe{site: &site} }}})
	if config == nil || site.Origin.Realm != "access.example" || site.Path("x.csv") != filepath.Join(filepath.Dir(path), "x.csv") {
		t.Errorf("got site %+v and problems %q", site, problems)
	}
}

func TestVariablesOverrideTheFile(t *testing.T) {
	t.Setenv("SECANT_IDENTITY", "other.example")
	t.Setenv("SECANT_REALM", "")
	t.Setenv("SECANT_LISTEN", "tcp://127.0.0.1:7")
	t.Setenv("SECANT_TIMERS_WATCHDOG", "9s")
	t.Setenv("SECANT_SERVICE_HOST", "192.0.2.1")
	got := optionsOf(t, head+"listen: [tcp://a, tcp://b]\ntimers: {answer: 1s, watchdog: 7s}")
	want := optionsOf(t, "realm: example\ntimers: {answer: 1s}")
	if !reflect.DeepEqual(got, want) || got.Identity != "other.example" || got.Realm != "example" ||
		fmt.Sprint(got.Listen) != "[tcp://127.0.0.1:7]" || got.Timers.Watchdog != 9*time.Second || got.Timers.Answer != time.Second {
		t.Errorf("got %+v", got)
	}
}

func TestProblemsInVariablesNameThem(t *testing.T) {
	for _, test := range []struct {
		variable, value, want string
		loads                 bool
	}{
		{"SECANT_TIMERS_ANSWER", "5", `"5" has no unit`, false},
		{"SECANT_TIMERS_ANSWER", "0s", "expected more than zero", false},
		{"SECANT_LISTEN", "nowhere", `"nowhere" is not a transport URL`, false},
		{"SECANT_TIMER_ANSWER", "5s", "did you mean SECANT_TIMERS_ANSWER?", true},
	} {
		t.Run(test.variable, func(t *testing.T) {
			t.Setenv(test.variable, test.value)
			config, problems := Load(write(t, head+"listen: [tcp://a]\ntimers: {answer: 1s}"), nil)
			if (config != nil) != test.loads || len(problems) != 1 || problems[0].File != test.variable ||
				!strings.Contains(problems[0].Message, test.want) {
				t.Errorf("got %v, %q", config, problems)
			}
		})
	}
}

func TestTheLimitsOfLinksMayBeZeroOnlyAllTogether(t *testing.T) {
	const zeros = head + "limits: {message_size: 0, handshake_message_size: 0, handshakes: 0, links: 0, queued_bytes: 0}"
	if config, problems := Load(write(t, zeros), probeKinds); config == nil {
		t.Errorf("got %q", problems)
	}
	expectProblems(t, head+"limits: {links: 0}", "3|would admit nobody")
}
