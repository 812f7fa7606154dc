package telemetry

import (
	"cmp"
	"io"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/secant-dra/secant/internal/input"
)

// Options are the top-level keys log, audit and tracing. Start from DefaultOptions.
type Options struct {
	Log     LogOptions     `koanf:"log"`
	Audit   AuditOptions   `koanf:"audit"`
	Tracing TracingOptions `koanf:"tracing"`
}

// LogOptions say how the log is written.
type LogOptions struct {
	Format LogFormat `koanf:"format"`
	Level  LogLevel  `koanf:"level"`
}

// AuditOptions say where to record who asked about whom.
type AuditOptions struct {
	File string `koanf:"file"` // empty for no audit log
}

// TracingOptions apply once the environment names a collector.
type TracingOptions struct {
	// Sample is the share of transactions that get spans, unless OTEL_TRACES_SAMPLER says otherwise.
	Sample float64 `koanf:"sample"`
}

// DefaultOptions returns the options of a configuration that sets none.
func DefaultOptions() Options {
	return Options{Log: LogOptions{Format: "text", Level: "info"}, Tracing: TracingOptions{Sample: 0.001}}
}

// Check reports every fault, and resolves paths from the configuration's folder. It writes nothing.
func (o *Options) Check(folder input.Folder, problems input.Problems) {
	if share := o.Tracing.Sample; !(share >= 0 && share <= 1) {
		problems.Errorf("tracing.sample", "%v is not a share: expected 0 to 1, such as 0.01 for one request in a hundred", share)
	}
	checkEnvironment(problems)
	if o.Audit.File == "" {
		return
	}
	o.Audit.File = folder.Path(o.Audit.File)
	if info, err := os.Stat(o.Audit.File); err == nil && info.IsDir() {
		problems.Errorf("audit.file", "%s is a folder: expected a file's name", o.Audit.File)
	} else if parent, err := os.Stat(filepath.Dir(o.Audit.File)); err != nil || !parent.IsDir() {
		problems.Errorf("audit.file", "there is no folder %s to hold it", filepath.Dir(o.Audit.File))
	}
}

// LogFormat is text or json.
type LogFormat string

// UnmarshalText reads a format in any case.
func (f *LogFormat) UnmarshalText(text []byte) error {
	return input.ParseEnum(f, text, "a log format", "text", "json")
}

// MarshalText lets a flag show its default.
func (f LogFormat) MarshalText() ([]byte, error) { return []byte(f), nil }

// LogLevel is debug, info, warn or error.
type LogLevel string

// UnmarshalText reads a level in any case.
func (l *LogLevel) UnmarshalText(text []byte) error {
	return input.ParseEnum(l, text, "a log level", "debug", "info", "warn", "error")
}

// MarshalText lets a flag show its default.
func (l LogLevel) MarshalText() ([]byte, error) { return []byte(l), nil }

// Level makes it a slog.Leveler. The empty level is info.
func (l LogLevel) Level() slog.Level {
	var level slog.Level
	_ = level.UnmarshalText([]byte(l)) // slog knows all four names
	return level
}

// Or fills the empty fields of o from other, as in flags.Or(file).
func (o LogOptions) Or(other LogOptions) LogOptions {
	return LogOptions{Format: cmp.Or(o.Format, other.Format), Level: cmp.Or(o.Level, other.Level)}
}

// NewLogger returns a logger in that format. Pass a *slog.LevelVar for a level that a reload can change.
func NewLogger(to io.Writer, format LogFormat, level slog.Leveler) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if format != "json" {
		return slog.New(slog.NewTextHandler(to, options))
	}
	options.ReplaceAttr = asWritten
	return slog.New(slog.NewJSONHandler(to, options))
}

// asWritten gives JSON the spellings of the text format: "30s" and "UDR", not bare numbers or structs.
func asWritten(_ []string, attr slog.Attr) slog.Attr {
	if named, ok := attr.Value.Any().(interface{ String() string }); ok && attr.Value.Kind() != slog.KindTime {
		attr.Value = slog.StringValue(named.String())
	}
	return attr
}
