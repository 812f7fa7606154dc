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

// How a guide is written, so that a test can follow it; docs/contributing.md has the same in words.
var (
	fencedBlock = regexp.MustCompile("(?s)([^\n]*)\n\n```(\\w*)\n(.*?)```\n")
	fileLeadIn  = regexp.MustCompile("(Write|Add to the end of) `([\\w.-]+)`:$")
	prompt      = regexp.MustCompile(`(?m)^\$ `)
	shownPort   = regexp.MustCompile(`(?:127\.0\.0\.1|\.example):\d+`)
	listenPort  = regexp.MustCompile(`(listen:? (?:tcp://)?127\.0\.0\.1):(\d+)`)
)

// Where the commands look when they are not told.
const (
	defaultDiameterPort = "3868"
	defaultAdminPort    = "9868"
)

func TestGuidesWorkAsWritten(t *testing.T) {
	t.Parallel()
	guides, err := filepath.Glob("../docs/guides/*.md")
	if err != nil || len(guides) < 3 {
		t.Fatalf("found the guides %v (%v), want one for each use", guides, err)
	}
	for _, guide := range guides {
		t.Run(filepath.Base(guide), func(t *testing.T) {
			t.Parallel()
			reader := guideReader{t: t, folder: t.TempDir(), ports: map[string]string{}}
			for _, block := range blocksOf(t, guide) {
				if block.language != "console" {
					reader.save(block)
					continue
				}
				for _, step := range stepsOf(t, block) {
					reader.take(step)
				}
			}
			if reader.sent == 0 {
				t.Error("the guide sends no request")
			}
		})
	}
}

func TestReadmeShowsWhatTheDemoPrints(t *testing.T) {
	t.Parallel()
	steps := stepsOf(t, blocksOf(t, "../README.md")[0])
	demo := steps[len(steps)-1]
	if demo.command != "secant demo --once" || strings.Count(demo.shown, "\n") < 5 {
		t.Fatalf("the README's first block ends with %+v, want the demo and its output", demo)
	}
	reader := guideReader{t: t, folder: t.TempDir()}
	reader.take(demo)
}

type guideBlock struct{ leadIn, language, text string }

func blocksOf(t *testing.T, page string) []guideBlock {
	t.Helper()
	text := strings.ReplaceAll(textOf(t, page), "\r\n", "\n")
	var blocks []guideBlock
	for _, found := range fencedBlock.FindAllStringSubmatch(text, -1) {
		blocks = append(blocks, guideBlock{found[1], found[2], found[3]})
	}
	if fences := strings.Count(text, "```"); len(blocks) == 0 || fences != 2*len(blocks) {
		t.Fatalf("%s has %d fences, but %d blocks that follow a paragraph", page, fences, len(blocks))
	}
	return blocks
}

type guideStep struct{ command, shown string }

func stepsOf(t *testing.T, block guideBlock) []guideStep {
	t.Helper()
	parts := prompt.Split(block.text, -1)
	if len(parts) < 2 || parts[0] != "" {
		t.Fatalf("this block does not start with a command:\n%s", block.text)
	}
	var steps []guideStep
	for _, part := range parts[1:] {
		command, shown, _ := strings.Cut(part, "\n")
		steps = append(steps, guideStep{command, shown})
	}
	return steps
}

// guideReader does what a guide says, in a folder of its own and on free ports.
type guideReader struct {
	t      *testing.T
	folder string
	ports  map[string]string // for each port in the guide that listens by now, the one that took its place
	sent   int
}

func (r *guideReader) save(block guideBlock) {
	found := fileLeadIn.FindStringSubmatch(block.leadIn)
	if found == nil {
		r.t.Fatalf("%q does not say which file its block belongs in", block.leadIn)
	}
	path, text := filepath.Join(r.folder, found[2]), block.text
	if found[1] != "Write" {
		text = textOf(r.t, path) + r.withRealPorts(text)
	} else if strings.Contains(text, "connect:") {
		r.t.Fatalf("%s dials a port that is not this test's: start the server, and then add the peer", found[2])
	}
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		r.t.Fatal(err)
	}
}

func (r *guideReader) realPort(shown string) string {
	if r.ports[shown] == "" {
		r.t.Fatalf("the guide uses port %s, where no earlier command listens", shown)
	}
	return r.ports[shown]
}

func (r *guideReader) withRealPorts(text string) string {
	return shownPort.ReplaceAllStringFunc(text, func(address string) string {
		host, port, _ := strings.Cut(address, ":")
		return host + ":" + r.realPort(port)
	})
}

func (r *guideReader) take(step guideStep) {
	command, ok := strings.CutPrefix(step.command, "secant ")
	if !ok || strings.ContainsAny(command, `"'\|<>$*;#`) {
		r.t.Fatalf("cannot run %q: want secant, with words that a shell leaves alone", step.command)
	}
	if command, background := strings.CutSuffix(command, " &"); background {
		r.start(command, step.shown)
		return
	}
	arguments := strings.Fields(r.withRealPorts(command))
	switch arguments[0] {
	case "send":
		arguments = slices.Insert(arguments, 1, "--to", "tcp://127.0.0.1:"+r.realPort(defaultDiameterPort))
		r.sent++
	case "reload", "status", "peer":
		arguments = append(arguments, "--admin", "http://127.0.0.1:"+r.realPort(defaultAdminPort))
	case "check", "explain", "demo":
	default:
		r.t.Fatalf("cannot tell which ports %q uses", step.command)
	}
	process := harness.Command(arguments...)
	process.Dir = r.folder
	output, err := process.CombinedOutput() // in the order that a terminal shows
	if status := process.ProcessState.ExitCode(); status != 0 && (status != 1 || arguments[0] != "send") {
		r.t.Fatalf("%s: %v\n%s", step.command, err, output)
	}
	if !r.pattern(step.shown).Match(output) {
		r.t.Fatalf("%s is shown to print:\n%s\nbut prints:\n%s", step.command, step.shown, output)
	}
}

// start runs an agent or a stand-in server. What is shown of its log need not be all of it.
func (r *guideReader) start(command, shown string) {
	arguments := strings.Fields(listenPort.ReplaceAllString(command, "$1:0"))
	process := harness.Command(arguments...)
	process.Dir = r.folder
	settings := command
	if arguments[0] == "run" {
		settings = textOf(r.t, filepath.Join(r.folder, arguments[len(arguments)-1]))
		process.Env = append(process.Env, "SECANT_LISTEN=tcp://127.0.0.1:0", "SECANT_ADMIN_LISTEN=127.0.0.1:0")
	} else if !listenPort.MatchString(command) {
		r.t.Fatalf("%q does not say where it listens", command)
	}
	started := harness.Spawn(r.t, process)
	for _, found := range listenPort.FindAllStringSubmatch(settings, -1) {
		address := started.WaitListening
		if !strings.Contains(found[1], "tcp://") {
			address = started.AdminURL
		}
		_, r.ports[found[2]], _ = strings.Cut(address(), "127.0.0.1:")
	}
	for line := range strings.Lines(shown) {
		started.WaitLog(r.pattern("...\n" + line + "...\n").String())
	}
}

// pattern matches a whole output. A line of three dots stands for any lines; within a line they stand for any text.
func (r *guideReader) pattern(shown string) *regexp.Regexp {
	var pattern strings.Builder
	for line := range strings.Lines(r.withRealPorts(shown)) {
		if line == "...\n" {
			pattern.WriteString(`(?:.*\n)*`)
		} else {
			pattern.WriteString(strings.ReplaceAll(regexp.QuoteMeta(line), `\.\.\.`, `.*`))
		}
	}
	return regexp.MustCompile(`\A` + pattern.String() + `\z`)
}
