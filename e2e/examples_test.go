package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
)

const examplesFolder = "../configs/examples"

func exampleFiles(t *testing.T, name string) []string {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(examplesFolder, "*", name))
	if err != nil || len(files) < 4 {
		t.Fatalf("found the examples %v (%v), want one for each use and a relay", files, err)
	}
	return files
}

func TestEveryExampleLoads(t *testing.T) {
	harness.SkipUnderRace(t)
	t.Parallel()
	for _, file := range exampleFiles(t, "*.yaml") {
		check := harness.Run(t, "check", "-c", file)
		if check.Wait() != 0 {
			t.Errorf("%s does not load:\n%s", file, check.Log())
		}
		for line := range strings.Lines(check.Log()) {
			if strings.Contains(line, "warning:") && !strings.Contains(line, ".store:") {
				t.Errorf("a warning other than that of the memory store: %s", line)
			}
		}
	}
}

func TestExamplesDoWhatTheirCommentsSay(t *testing.T) {
	t.Parallel()
	command := regexp.MustCompile(`(?m)^# +secant (\w+) (.*?)\r?\n(?:# +-> (\d+) from ([\w.]+)(?:, with (\S+))?)?`)
	for _, file := range exampleFiles(t, "secant.yaml") {
		t.Run(filepath.Base(filepath.Dir(file)), func(t *testing.T) {
			t.Parallel()
			text := harness.ReadFile(t, file)
			started, sent := examplePorts{}, 0
			for _, found := range command.FindAllStringSubmatch(string(text), -1) {
				arguments := strings.Fields(found[2])
				switch to := started["tcp://127.0.0.1:3868"]; {
				case found[1] == "run":
					started.run(t, filepath.Join("..", arguments[1]))
				case found[1] == "send" && found[3] != "" && to != "":
					sendAsInExample(t, append([]string{"send", "--to", to}, arguments...), found[3], found[4], found[5])
					sent++
				default:
					t.Fatalf("cannot check %q: want `run`, then each `send` with its outcome", found[0])
				}
			}
			if sent == 0 {
				t.Error("the example shows no request")
			}
		})
	}
}

// examplePorts maps each address in an example to the free one that took its place.
type examplePorts map[string]string

func (ports examplePorts) run(t *testing.T, file string) {
	t.Helper()
	folder := t.TempDir()
	if err := os.CopyFS(folder, os.DirFS(filepath.Dir(file))); err != nil {
		t.Fatal(err)
	}
	text := harness.ReadFile(t, file)
	var listens string
	config := regexp.MustCompile(`(listen|connect): tcp://\S+`).ReplaceAllStringFunc(string(text), func(setting string) string {
		key, address, _ := strings.Cut(setting, ": ")
		if key == "listen" {
			listens = address
			return "listen: tcp://127.0.0.1:0"
		}
		if ports[address] == "" {
			t.Fatalf("%s dials %s, where no earlier command listens", file, address)
		}
		return "connect: " + ports[address]
	})
	copied := filepath.Join(folder, filepath.Base(file))
	harness.WriteFile(t, copied, config)
	ports[listens] = harness.StartFile(t, copied).URL()
}

// sendAsInExample asks again while the answer shows that links or reports of bindings are still on their way.
func sendAsInExample(t *testing.T, arguments []string, result, from, value string) {
	t.Helper()
	resultLine := regexp.MustCompile(`Result-Code: (\d+)`)
	var output, got string
	harness.Eventually(t, "the answer "+result+" to "+strings.Join(arguments, " "), func() bool {
		output, got = harness.Run(t, arguments...).Log(), ""
		if found := resultLine.FindStringSubmatch(output); found != nil {
			got = found[1]
		}
		return got == result || !slices.Contains([]string{"3002", "5001"}, got)
	})
	if got != result || !strings.Contains(output, "Origin-Host: "+from+"\n") || !strings.Contains(output, value) {
		t.Errorf("%v: want %s from %s with %q, got:\n%s", arguments, result, from, value, output)
	}
}
