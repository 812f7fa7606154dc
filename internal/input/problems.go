package input

import (
	"fmt"
	"strings"
)

// maxPerFile keeps a table with the same fault in a million rows from filling memory and the screen.
const maxPerFile = 200

// Problem is one fault or warning. It is placed by File and Line, or else by Key, from which the
// configuration's loader finds the line.
type Problem struct {
	File    string `json:"file,omitempty"`
	Line    int    `json:"line,omitempty"`
	Key     string `json:"key,omitempty"` // such as routes[2].match.application
	Message string `json:"message"`
	Warning bool   `json:"warning,omitempty"`
}

// String returns "file:line: key: message", less the parts that are not known.
func (p Problem) String() string {
	var text strings.Builder
	switch {
	case p.File != "" && p.Line > 0:
		fmt.Fprintf(&text, "%s:%d: ", p.File, p.Line)
	case p.File != "":
		text.WriteString(p.File + ": ")
	}
	if p.Warning {
		text.WriteString("warning: ")
	}
	if p.Key != "" {
		text.WriteString(p.Key + ": ")
	}
	return text.String() + p.Message
}

// Problems collects problems. A Problems made by Under adds to the same collection. It is not safe for
// concurrent use.
type Problems struct {
	prefix string
	*collection
}

type collection struct {
	problems []Problem
	errors   int
	perFile  map[fileSeverity]int
}

type fileSeverity struct {
	file    string
	warning bool
}

// NewProblems returns an empty list.
func NewProblems() Problems {
	return Problems{collection: &collection{perFile: map[fileSeverity]int{}}}
}

// Under returns a view that places keys below the given one, as in Under("routes[%d]", 2).
func (l Problems) Under(keyFormat string, args ...any) Problems {
	return Problems{prefix: l.key(fmt.Sprintf(keyFormat, args...)), collection: l.collection}
}

// Errorf reports a fault in the setting with this key. An empty key blames the view's own.
func (l Problems) Errorf(key, format string, args ...any) {
	l.Add(Problem{Key: l.key(key), Message: fmt.Sprintf(format, args...)})
}

// Warnf is Errorf for something that does not stop the agent.
func (l Problems) Warnf(key, format string, args ...any) {
	l.Add(Problem{Key: l.key(key), Message: fmt.Sprintf(format, args...), Warning: true})
}

// Add reports a problem that is already placed, such as one in a row of a table.
func (l Problems) Add(p Problem) {
	if !p.Warning {
		l.errors++
	}
	if p.File != "" {
		kind := fileSeverity{p.File, p.Warning}
		l.perFile[kind]++
		switch count := l.perFile[kind]; {
		case count == maxPerFile+1:
			p = Problem{File: p.File, Line: p.Line, Warning: p.Warning, Message: "there are more from here on; mend those above and check again"}
		case count > maxPerFile:
			return
		}
	}
	l.problems = append(l.problems, p)
}

// Errors returns how many of the problems are not warnings.
func (l Problems) Errors() int { return l.errors }

// All returns the problems in the order of their reports.
func (l Problems) All() []Problem { return l.problems }

func (l Problems) key(key string) string {
	if l.prefix == "" || key == "" || key[0] == '[' {
		return l.prefix + key
	}
	return l.prefix + "." + key
}
