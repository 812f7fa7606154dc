package configs

import (
	"errors"
	"io"
	"os"
	"regexp"
	"sort"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/secant-dra/secant/internal/input"
)

// maxFileSize stops a wrong file name, such as that of a capture, from filling memory.
const maxFileSize = 64 << 20

var (
	parserPrefix   = regexp.MustCompile(`^yaml: (line \d+: )?`)
	unquotedStar   = regexp.MustCompile(`(^\s*|[\[{,]\s*|[:-]\s+)(\*(?:\.[\w.-]+)?)(\s*(?:[,\]}]|\s#|$))`)
	tabIndent      = regexp.MustCompile(`^[ -]*\t\s*[^\s#]`)
	blankTabs      = regexp.MustCompile(`(?m)^[ \t]*\t[ \t]*(#|$)`)
	colonWithNoGap = regexp.MustCompile(`^[\s-]*[a-z_]+[:=][^\s/]`)
)

// readFile returns the file's settings as mappings, lists and strings.
func readFile(path string, findings *report) (map[string]any, bool) {
	text, err := readText(path)
	if err != nil {
		findings.errorAt(place{}, "",
			"cannot read the configuration file: %v; give -c the path of a YAML file that this user may read", input.WithoutPath(err))
		return nil, false
	}
	documents, ok := parse(text, findings)
	switch {
	case !ok:
		return nil, false
	case len(documents) == 0:
		return map[string]any{}, true
	}
	for _, extra := range documents[1:] {
		findings.errorAt(place{line: extra.Line}, "", "a second YAML document starts here: expected one, so remove the `---`")
	}
	return settingsOf(documents[0].Content[0], findings)
}

func readText(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(input.NewTextReader(file), maxFileSize+1))
	if len(text) > maxFileSize {
		return "", errors.New("it is larger than 64 MiB")
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text)), err
}

// parse reports each error of syntax. It goes on past those that it knows how to correct.
func parse(text string, findings *report) ([]*yaml.Node, bool) {
	documents, err := parseDocuments(text)
	if err == nil {
		return documents, true
	}
	// The parser refuses a tab even before a comment or on an empty line, where it means nothing.
	lines := strings.Split(blankTabs.ReplaceAllString(text, "$1"), "\n")
	for {
		documents, err = parseDocuments(strings.Join(lines, "\n"))
		if err == nil {
			return documents, true
		}
		index := faultyLine(lines, err)
		line, at := lines[index], place{line: index + 1}
		if star := unquotedStar.FindStringSubmatchIndex(line); star != nil && strings.Contains(err.Error(), "alphabetic or numeric") {
			pattern := line[star[4]:star[5]]
			findings.errorAt(at, "", "YAML reads %s as an alias: expected quotes, as in %q", pattern, pattern)
			lines[index] = line[:star[4]] + `"` + pattern + `"` + line[star[5]:]
			continue
		}
		if tabIndent.MatchString(line) {
			reportTabs(lines, index, findings)
			return nil, false
		}
		cause := parserPrefix.ReplaceAllString(err.Error(), "")
		findings.errorAt(at, "", "%.80q is not valid YAML (%s): %s", strings.TrimSpace(line), cause, syntaxHint(line, cause))
		return nil, false
	}
}

// parseDocuments leaves out empty documents, such as the one after a closing `---`.
func parseDocuments(text string) ([]*yaml.Node, error) {
	var documents []*yaml.Node
	for stream := yaml.NewDecoder(strings.NewReader(text)); ; {
		document := new(yaml.Node)
		switch err := stream.Decode(document); {
		case errors.Is(err, io.EOF):
			return documents, nil
		case err != nil:
			return nil, err
		case !isNull(document.Content[0]):
			documents = append(documents, document)
		}
	}
}

// faultyLine finds the first line with which the file fails in this way. The parser's own message
// has the line where the enclosing block began, or no line at all.
func faultyLine(lines []string, failure error) int {
	index := sort.Search(len(lines)-1, func(last int) bool {
		_, err := parseDocuments(strings.Join(lines[:last+1], "\n") + "\n")
		return err != nil && err.Error() == failure.Error()
	})
	// A first line such as `identity:dra` is a valid text, so the parser fails only at the next key.
	for earlier := index - 1; earlier >= 0; earlier-- {
		if colonWithNoGap.MatchString(lines[earlier]) {
			return earlier
		}
		if content := strings.TrimSpace(lines[earlier]); content != "" && content[0] != '#' {
			break
		}
	}
	return index
}

func reportTabs(lines []string, first int, findings *report) {
	for index := first; index < len(lines); index++ {
		if tabIndent.MatchString(lines[index]) {
			findings.errorAt(place{line: index + 1}, "", "%.80q is indented with a tab: expected spaces", strings.TrimSpace(lines[index]))
		}
	}
}

func syntaxHint(line, cause string) string {
	switch {
	case strings.ContainsFunc(line, func(c rune) bool { return c > unicode.MaxASCII && unicode.IsSpace(c) }):
		return "expected plain spaces, but the line has a no-break or other special space"
	case strings.Contains(cause, "control characters"):
		return "expected a text file"
	case strings.Contains(cause, "unknown anchor"):
		return "expected an anchor (&name) above its alias, or quotes around a value that starts with *"
	case strings.Contains(cause, "escape") || strings.Contains(cause, "hexdecimal"):
		return "expected single quotes around a value with backslashes"
	case strings.Contains(cause, "end of stream"):
		return "expected a closing quote"
	case strings.Contains(cause, "','"):
		return "expected a comma or a closing bracket; inside brackets, quote a value that has any of , [ ] { }"
	case strings.Contains(cause, "cannot start any token"):
		return "expected quotes around a value that starts with @, ` or %"
	case colonWithNoGap.MatchString(line) || strings.Contains(cause, "':'"):
		return "expected `key: value`, with a space after the colon"
	default:
		return "expected one `key: value` or `- item` on a line, indented as far as the others of its block"
	}
}
