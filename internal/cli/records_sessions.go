package cli

import (
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/store/dataset"
)

// Columns of a CLF's sessions.
const (
	nacfColumn  = "nacf"
	stateColumn = "state"
)

func (s recordSet) isSessions() bool {
	return s.Kind == "clf" && strings.HasSuffix(s.Name, "/sessions")
}

func isLive(session dataset.Record) bool { return session[stateColumn] != "expired" }

// shownColumns puts a session's state first, where a narrow terminal cannot hide it.
func (s recordSet) shownColumns() []string {
	if i := slices.Index(s.Columns, stateColumn); i >= 0 && s.isSessions() {
		return slices.Concat(s.Columns[i:i+1], s.Columns[:i], s.Columns[i+1:])
	}
	return s.Columns
}

// nacfsToEnd returns the NACFs that the arguments of a removal name alone, to end all of their sessions.
func nacfsToEnd(args, columns []string) (nacfs []string, err error) {
	records, err := parseCells(args, columns)
	for _, record := range records {
		switch nacf := strings.TrimSpace(record[nacfColumn]); {
		case nacf == "" || strings.TrimSpace(record["address"]) != "":
		case len(record) > 1: // an empty cell is not sent, so a script's address=$UNSET would end them all
			return nil, usageErrorf("expected an address, or else nacf=%s alone to end all of its sessions", nacf)
		default:
			nacfs = append(nacfs, nacf)
		}
	}
	return nacfs, err
}
