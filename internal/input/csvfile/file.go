package csvfile

import (
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/internal/input"
)

// File is the setting that names a CSV file. It may be written as the name alone.
type File struct {
	Name      string    `koanf:"file,short"`
	MaxShrink MaxShrink `koanf:"max_shrink"`
}

// Summary is what one reading of a file found. It is zero if no file is named.
type Summary struct {
	Path      string
	MaxShrink MaxShrink
	Rows      int
	// Unended is set if the last row has no line end.
	Unended bool
}

// In returns the setting with its name resolved.
func (f File) In(folder input.Folder) File {
	if f.Name != "" {
		f.Name = folder.Path(f.Name)
	}
	return f
}

// Read reads the file, if one is named, as the function Read does. It copies the bytes that it parses to seen,
// unless that is nil.
func (f File) Read(columns Columns, problems input.Problems, seen io.Writer, each func(*Row)) Summary {
	if f.Name == "" {
		return Summary{}
	}
	file, err := os.Open(f.Name)
	if err != nil {
		(&Row{path: f.Name, problems: problems}).unreadable(err)
		return Summary{}
	}
	defer func() { _ = file.Close() }()
	source, done := metered(file)
	defer done()
	if seen != nil {
		source = io.TeeReader(source, seen)
	}
	summary := ReadFrom(f.Name, source, columns, problems, each)
	summary.MaxShrink = f.MaxShrink
	return summary
}

// MaxShrink is the share of its rows that a file may lose at once. The zero value is 50%.
type MaxShrink struct {
	aboveDefault int // in hundredths of a percent
}

const (
	allRows       = 10_000 // in hundredths of a percent
	defaultShrink = allRows / 2
)

// UnmarshalText reads a percentage, or off.
func (m *MaxShrink) UnmarshalText(text []byte) error {
	value := strings.ToLower(strings.TrimSpace(string(text)))
	if value == "off" {
		value = "100%"
	}
	number, hasSign := strings.CutSuffix(value, "%")
	percent, err := parseFloat(strings.TrimSpace(number))
	if !hasSign || err != nil || percent < 0 || percent > 100 {
		return fmt.Errorf("%q is not a share of the rows: expected a percentage from 0%% to 100%%, such as 50%%, or off", text)
	}
	*m = MaxShrink{int(math.Round(percent*100)) - defaultShrink}
	return nil
}

// Allows reports whether a file may go from one number of rows to the other.
func (m MaxShrink) Allows(before, after int) bool {
	return int64(before-after)*allRows <= int64(defaultShrink+m.aboveDefault)*int64(before)
}

// String returns the percentage with its sign.
func (m MaxShrink) String() string {
	return strconv.FormatFloat(float64(defaultShrink+m.aboveDefault)/100, 'f', -1, 64) + "%"
}
