package cli

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// codeWords returns the words that a page has between backquotes.
func codeWords(page string) (words []string) {
	page = regexp.MustCompile("(?s)```.*?```").ReplaceAllString(page, "")
	for _, span := range regexp.MustCompile("`[^`]+`").FindAllString(page, -1) {
		words = append(words, regexp.MustCompile(`[\w-]+`).FindAllString(span, -1)...)
	}
	return words
}

func TestManualNamesEveryCommandAndFlag(t *testing.T) {
	// The pages that commands.md leaves a command to.
	elsewhere := map[string]string{
		"status": "api", "reload": "api", "peer": "api", "explain": "api troubleshooting", "trace": "api troubleshooting",
		"records": "api data", "export": "api data", "import": "api data",
	}
	index := codeWords(pages(t, "commands"))
	existing := []string{"--help"}
	for _, command := range allCommands() {
		existing = append(existing, flagsOf(command)...)
		top, _, _ := strings.Cut(strings.TrimPrefix(command.CommandPath(), "secant "), " ")
		if !slices.Contains(index, top) {
			t.Errorf("commands.md lacks %s", top)
		}
		words := slices.Concat(index, codeWords(pages(t, elsewhere[top])))
		for _, name := range append(flagsOf(command), command.Name()) {
			if !slices.Contains(words, name) {
				t.Errorf("the pages on `%s` lack %s", command.CommandPath(), name)
			}
		}
	}
	for _, word := range codeWords(pages(t, "commands api data")) {
		if strings.HasPrefix(word, "--") && !slices.Contains(existing, word) {
			t.Errorf("the manual has %s, which no command takes", word)
		}
	}
}

func TestManualNamesEveryKey(t *testing.T) {
	// The first pattern that fits a key gives its page. The rest are in configuration.md.
	homes := [][2]string{
		{`(^|\.)etcd\.|^backends\.(\w+\.)?(kind|identity|realm)(=|$)`, "configuration"},
		{`\.match\.`, "routing"}, {`^policies\.`, "policies"},
		{`^tls\.`, "tls"}, {`^sctp\.`, "sctp"}, {`^limits\.`, "limits"}, {`^admin\.`, "api"}, {`^(log|audit|tracing)\.`, "monitoring"},
		{`^groups\.\*\.balance`, "routing"}, {`^peers\.tls=`, "tls"},
		{`^backends\.clf\.sessions\.`, "sessions"},
		{`^backends\.clf\.`, "clf"}, {`^backends\.nacf\.`, "nacf"}, {`^backends\.hss\.`, "hss"},
	}
	words := map[string][]string{}
	for _, key := range configurationKeys(t) {
		var page string
		if i := slices.IndexFunc(homes, func(home [2]string) bool { return regexp.MustCompile(home[0]).MatchString(key) }); i >= 0 {
			page = homes[i][1]
		}
		page = cmp.Or(page, "configuration")
		if words[page] == nil {
			words[page] = codeWords(pages(t, page))
		}
		if name := key[strings.LastIndexAny(key, ".=")+1:]; !slices.Contains(words[page], name) {
			t.Errorf("%s.md lacks %s", page, key)
		}
	}
}

func TestManualNamesEveryRoute(t *testing.T) {
	var listed []string
	route := regexp.MustCompile("(?m)^\\| (?:`([A-Z]+)`, )?`([A-Z]+) (/\\S+)` \\|")
	for _, row := range route.FindAllStringSubmatch(pages(t, "api"), -1) {
		for method := range strings.FieldsSeq(row[1] + " " + row[2]) {
			listed = append(listed, method+" "+row[3])
		}
	}
	slices.Sort(listed)
	if served := slices.Sorted(slices.Values(apiRoutes(t))); !slices.Equal(listed, served) {
		t.Errorf("api.md lists %q\nthe API has %q", listed, served)
	}
}
