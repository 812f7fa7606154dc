package input

import (
	"fmt"
	"strings"
)

// maxProblemsPerFile keeps a table with the same fault in a million rows from filling memory and the screen.
const maxProblemsPerFile = 200

// Problem is one fault or warning. It is placed by File and Line, or else by Key, from which the
// configuration's loader finds the line.
type Problem struct {
	File    string `json:"file,omitempty"`
	Line    int    `json:"line,omitempty"`
	Key     string `json:"key,omitempty"` // such as routes[2].match.application
	Message string `json:"message"`
	Warning bool   `json:"warning,omitempty"`
	// ForLog takes the place of a Message that quotes subscribers' data.
	ForLog string `json:"-"`
}

// String returns "file:line: key: message", without the parts that are not known.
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

// Problems collects problems. Its copies, and the views that Under returns, all add to one list.
// It is not safe for concurrent use.
type Problems struct {
	prefix string
	*problemList
}

type problemList struct {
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
	return Problems{problemList: &problemList{perFile: map[fileSeverity]int{}}}
}

// Under returns a view that places keys below the given one, as in Under("routes[%d]", 2).
func (ps Problems) Under(keyFormat string, args ...any) Problems {
	return Problems{prefix: ps.key(fmt.Sprintf(keyFormat, args...)), problemList: ps.problemList}
}

// Errorf reports a fault in the setting with this key. An empty key stands for the view's own key.
func (ps Problems) Errorf(key, format string, args ...any) {
	ps.Add(Problem{Key: ps.key(key), Message: fmt.Sprintf(format, args...)})
}

// Warnf is Errorf for something that does not stop the agent.
func (ps Problems) Warnf(key, format string, args ...any) {
	ps.Add(Problem{Key: ps.key(key), Message: fmt.Sprintf(format, args...), Warning: true})
}

// Add reports a problem that is already placed, such as one in a row of a table.
func (ps Problems) Add(p Problem) {
	if !p.Warning {
		ps.errors++
	}
	if p.File != "" {
		kind := fileSeverity{p.File, p.Warning}
		ps.perFile[kind]++
		switch count := ps.perFile[kind]; {
		case count == maxProblemsPerFile+1:
			p = Problem{
				File: p.File, Line: p.Line, Warning: p.Warning, Message: "there are more from here on; mend those above and check again",
			}
		case count > maxProblemsPerFile:
			return
		}
	}
	ps.problems = append(ps.problems, p)
}

// Errors returns how many of the problems are not warnings.
func (ps Problems) Errors() int { return ps.errors }

// All returns the problems in the order in which they were reported.
func (ps Problems) All() []Problem { return ps.problems }

func (ps Problems) key(key string) string {
	if ps.prefix == "" || key == "" || key[0] == '[' {
		return ps.prefix + key
	}
	return ps.prefix + "." + key
}
