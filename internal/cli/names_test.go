package cli

import (
	"encoding/json"
	"flag"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"
)

// The names that users' scripts, files and dashboards rely on. Commands and flags are read from the
// code. The rest are read from files that their own packages' tests hold to the code.

const (
	recordFile   = "testdata/promised-names.txt"
	recordHeader = "# Names that every later version keeps. Lines are added, and never changed or removed.\n"
)

var update = flag.Bool("update", false, "add the new names to "+recordFile)

func textOf(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func pages(t *testing.T, names string) (text string) {
	t.Helper()
	for name := range strings.FieldsSeq(names) {
		text += textOf(t, "../../docs/"+name+".md")
	}
	return text
}

func allCommands() []*cobra.Command {
	root := NewRootCommand(nil)
	root.InitDefaultCompletionCmd()
	commands := []*cobra.Command{root}
	for i := 0; i < len(commands); i++ {
		commands = append(commands, commands[i].Commands()...)
	}
	return slices.DeleteFunc(commands, func(c *cobra.Command) bool { return c.Hidden })
}

func flagsOf(command *cobra.Command) (flags []string) {
	command.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if f.Hidden {
			return
		}
		flags = append(flags, "--"+f.Name)
		if f.Shorthand != "" {
			flags = append(flags, "-"+f.Shorthand)
		}
	})
	return flags
}

// schemaPart is as much of a JSON Schema as leads to its keys and enumerated values.
type schemaPart struct {
	Ref                     string `json:"$ref"`
	Enum                    []string
	Items, Then             *schemaPart
	AnyOf, AllOf            []*schemaPart
	Properties, Definitions map[string]*schemaPart
	AdditionalProperties    json.RawMessage
}

// configurationKeys returns paths such as tables.*.kind and backends.clf.afs.id, and KEY=VALUE for enumerated values.
func configurationKeys(t *testing.T) (keys []string) {
	var root schemaPart
	if err := json.Unmarshal([]byte(textOf(t, "../../configs/secant.schema.json")), &root); err != nil {
		t.Fatal(err)
	}
	var visit func(part *schemaPart, path string)
	visit = func(part *schemaPart, path string) {
		if part == nil {
			return
		}
		definition := func(ref string) string { return strings.TrimPrefix(ref, "#/definitions/") }
		for _, inner := range slices.Concat(part.AnyOf, part.AllOf, []*schemaPart{part.Items, root.Definitions[definition(part.Ref)]}) {
			visit(inner, path)
		}
		if part.Then != nil { // a kind of backend
			visit(part.Then, path+"."+definition(part.Then.Ref))
		}
		if entry := new(schemaPart); json.Unmarshal(part.AdditionalProperties, entry) == nil {
			visit(entry, path+".*")
		}
		for _, value := range part.Enum {
			keys = append(keys, path[1:]+"="+value)
		}
		for name, property := range part.Properties {
			keys = append(keys, (path + "." + name)[1:])
			visit(property, path+"."+name)
		}
	}
	visit(&root, "")
	slices.Sort(keys)
	return slices.Compact(keys)
}

func apiRoutes(t *testing.T) (routes []string) {
	var description struct {
		Paths map[string]map[string]yaml.Node
	}
	if err := yaml.Unmarshal([]byte(textOf(t, "../service/admin/openapi.yaml")), &description); err != nil {
		t.Fatal(err)
	}
	for path, operations := range description.Paths {
		for method := range operations {
			if method != "parameters" {
				routes = append(routes, strings.ToUpper(method)+" "+path)
			}
		}
	}
	return routes
}

func currentNames(t *testing.T) (names []string) {
	for _, command := range allCommands() {
		names = append(names, "command "+command.CommandPath())
		for _, name := range flagsOf(command) {
			names = append(names, "command "+command.CommandPath()+" "+name)
		}
	}
	for _, key := range configurationKeys(t) {
		names = append(names, "key "+key)
	}
	for _, route := range apiRoutes(t) {
		names = append(names, "route "+route)
	}
	for _, row := range regexp.MustCompile("(?m)^\\| `(secant_\\w+)` \\|([^|]*)").FindAllStringSubmatch(pages(t, "monitoring"), -1) {
		names = append(names, "metric "+row[1])
		for label := range strings.FieldsSeq(strings.ReplaceAll(row[2], "`", "")) {
			names = append(names, "metric "+row[1]+" "+label)
		}
	}
	return names
}

func TestPromisedNamesStayAndNewOnesAreRecorded(t *testing.T) {
	recorded := strings.FieldsFunc(strings.TrimPrefix(textOf(t, recordFile), recordHeader), func(c rune) bool { return c == '\n' })
	current := currentNames(t)
	for _, name := range recorded {
		if !slices.Contains(current, name) {
			t.Errorf("%s was promised, and is gone", name)
		}
	}
	if *update {
		recorded = slices.Compact(slices.Sorted(slices.Values(slices.Concat(recorded, current))))
		if err := os.WriteFile(recordFile, []byte(recordHeader+strings.Join(recorded, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for _, name := range current {
		if !slices.Contains(recorded, name) {
			t.Errorf("%s is new: to promise it for good, run go test ./internal/cli -run Names -update", name)
		}
	}
}
