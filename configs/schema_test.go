package configs

import (
	"bytes"
	"encoding/json"
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"
)

const (
	schemaFile    = "secant.schema.json"
	updateCommand = "go test ./configs -run Schema -update"
)

var update = flag.Bool("update", false, "write "+schemaFile+" again")

func encode(t *testing.T, s *shape) []byte {
	t.Helper()
	text, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		t.Fatal(err)
	}
	// A list of words reads better on one line.
	text = regexp.MustCompile(`\[\n(\s*"[^"\n]*",?\n)+\s*\]`).ReplaceAllFunc(text, func(list []byte) []byte {
		return bytes.ReplaceAll(regexp.MustCompile(`\n\s*`).ReplaceAll(list, nil), []byte(`","`), []byte(`", "`))
	})
	text = regexp.MustCompile(`\{\n\s*("[$\w]+": [^\n]*[^,{\[\n])\n\s*\}`).ReplaceAll(text, []byte("{$1}"))
	return append(text, '\n')
}

func compile(t *testing.T, s *shape) *jsonschema.Schema {
	t.Helper()
	compiler := jsonschema.NewCompiler()
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(encode(t, s)))
	if err == nil {
		err = compiler.AddResource("schema.json", document)
	}
	if err != nil {
		t.Fatal(err)
	}
	compiled, err := compiler.Compile("schema.json")
	if err != nil {
		t.Fatal(err)
	}
	return compiled
}

func shippedSchema(t *testing.T) *jsonschema.Schema {
	t.Helper()
	compiled, err := jsonschema.NewCompiler().Compile(schemaFile)
	if err != nil {
		t.Fatal(err)
	}
	return compiled
}

// parseYAML gives values the types that an editor would.
func parseYAML(text string) (value any, err error) {
	err = yaml.Unmarshal([]byte(text), &value)
	return value, err
}

func validate(validator *jsonschema.Schema, text string) error {
	value, err := parseYAML(text)
	if err != nil {
		return err
	}
	return validator.Validate(value)
}

func TestSchemaIsThatOfTheOptions(t *testing.T) {
	root, _ := buildSchema(t)
	want := encode(t, root)
	if *update && !t.Failed() {
		if err := os.WriteFile(schemaFile, want, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if shipped, err := os.ReadFile(schemaFile); err != nil || !bytes.Equal(shipped, want) {
		t.Errorf("%s differs from the options (%v): run %s", schemaFile, err, updateCommand)
	}
}

func TestSchemaTakesTheExamplesAndTheManual(t *testing.T) {
	validator := shippedSchema(t)
	block := regexp.MustCompile("(?s)```yaml[^\n]*\n(.*?)```")
	// Prometheus has a file of its own, and a list's item alone does not say which list it is for.
	isOther := regexp.MustCompile(`(?m)^scrape_configs:|\A\s*- `)
	for _, root := range []string{"configs/examples", "internal/cli/demo/network", "packaging/secant.yaml", "docs"} {
		found := 0
		err := filepath.WalkDir("../"+root, func(path string, _ fs.DirEntry, err error) error {
			if kind := filepath.Ext(path); err != nil || kind != ".yaml" && kind != ".md" {
				return err
			}
			text, err := os.ReadFile(path)
			configurations := [][]string{{"", string(text)}}
			if filepath.Ext(path) == ".md" {
				configurations = block.FindAllStringSubmatch(string(text), -1)
			}
			for _, each := range configurations {
				if isOther.MatchString(each[1]) {
					continue
				}
				found++
				if err := validate(validator, each[1]); err != nil {
					t.Errorf("%s:\n%s\n%v", path, each[1], err)
				}
			}
			return err
		})
		if err != nil || found == 0 {
			t.Errorf("%s has %d configurations: %v", root, found, err)
		}
	}
}

// The loader's verdict on each is asked too, so that neither list can drift from it.
func TestSchemaAgreesWithTheLoader(t *testing.T) {
	const peer, hss = "peers: {identity: a.example}\n", "backends: {kind: hss, identity: h.example, "
	good := []string{
		"listen: []", "listen:", "timers:", "peers:", "groups:", "tls:", "admin:", "admin: 9868",
		"admin: {listen: '127.0.0.1:0', profiling: yes}",
		"limits: {message_size: 65536, pending_bytes: 1.5 GiB, links: '20'}", "timers: {answer: 1m 30S}", "log: {level: WARN}",
		peer + "groups: {a: a.example, b: [a.example], c: {peer: a.example}, d: {balance: User, members: a.example}}",
		peer + "routes: {name: 7, match: {application: 16777231, command: [udr, 306]}, to: a.example, action: Proxy}",
		"policies: [{rate: 100}, {rate: {limit: 5/10s, per: ALL}}, {edit: {request: {set: DRMP, value: 0}}}, {overload: off}]",
		"peers: [&a {identity: a.example, tls: optional}, {<<: *a, identity: b.example}]",
		"backends: {kind: CLF, identity: c.example, max_expiry: 0, recover: , " +
			"afs: {id: 1, from: '*',  items: [1, USER_NAME], events: all}}",
	}
	bad := []string{
		"identty: a", "timers: {anser: 5s}", "timers: {answer: 5}", "timers: {answer: 5 seconds}",
		"timers: {answer: }", "listen: 127.0.0.1:3868",
		"listen: [udp://a]", "limits: {message_size: 1 TB}", "limits: {links: many}", "log: {level: verbose}", "store: disk",
		"admin: {lisen: 9868}", "admin: {listen: 9868, profiling: maybe}", "peers: [{identity: a b}]",
		"peers: [{identity: a.example, conect: 'tcp://a'}]",
		"peers: [~]", "peers: a.example", peer + "groups: {a: [{peer: a.example, wieght: 2}]}",
		peer + "groups: {a: {balance: hash, members: a.example}}",
		peer + "routes: {to: a.example, action: proxi}", peer + "routes: {to: a.example, match: {app: e2}}",
		"policies: {rate: {limit: 5, brust: 1}}", "policies: {edit: {answer: {delete: DRMP}}}",
		"backends: {kind: clff, identity: c.example}", hss + "lines: a.csv}", hss + "etcd: {usr: a}}",
		hss + "subscribers: }", hss + "subscribers: {file: a.csv, max_shrink: 50}}", hss + "subscribers: {max_shrink: 50%}}",
		"backends: {kind: NACF, identity: n.example, interface: e2}",
		"backends: {kind: clf, identity: c.example, afs: {id: a, from: '*', item: all}}",
	}
	validator := shippedSchema(t)
	for want, texts := range map[bool][]string{true: good, false: bad} {
		for _, text := range texts {
			if config, problems := Load(write(t, head+text), builtInKinds); (config != nil) != want {
				t.Errorf("%s\nloaded: %t, with %v", text, config != nil, problems)
			}
			if err := validate(validator, head+text); (err == nil) != want {
				t.Errorf("%s\nthe schema says: %v", text, err)
			}
		}
	}
}

func TestSchemaRequiresOnlyWhatTheLoaderDoes(t *testing.T) {
	// Each has a section with none of its required keys.
	bare := map[string]string{
		"peers":          "peers: {realm: example}",
		"groups.members": "groups: {a: [{weight: 1}]}",
		"tables":         "tables: {a: {}}",
		"tables.file":    "tables: {a: {kind: address, file: {max_shrink: off}}}",
		"policies.rate":  "policies: {rate: {burst: 1}}",
		"policies.hide":  "policies: {hide: {domain: example}}",
		"clf.afs":        "backends: {kind: clf, identity: c.example, afs: {items: all}}",
		"clf.afs.notify": "backends: {kind: clf, identity: c.example, afs: {id: a, from: '*', events: all, notify: {realm: example}}}",
	}
	validator := shippedSchema(t)
	for key, note := range readNotes(t) {
		if !note.Required {
			continue
		}
		text := head + bare[strings.TrimSuffix(key, filepath.Ext(key))]
		_, problems := Load(write(t, text), builtInKinds)
		missed := false
		for _, p := range problems {
			missed = missed || !p.Warning && strings.HasSuffix(p.Key, filepath.Ext(key))
		}
		if !missed || validate(validator, text) == nil {
			t.Errorf("%s is not required by both: the loader says %v", key, problems)
		}
	}
}
