// Package configs turns a YAML file and SECANT_* environment variables into a checked plan for the
// agent, or into every problem with its place. The schema is the `koanf` tags of the options that
// the other packages declare.
//
// It is a part of the program, and is not offered as a library: its names may change in any release.
package configs

import (
	"path/filepath"
	"reflect"
	"slices"

	"github.com/knadh/koanf/providers/confmap"
	"github.com/knadh/koanf/v2"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/service/admin"
	"github.com/secant-dra/secant/internal/service/telemetry"
)

// Config is a configuration that has passed every check.
type Config struct {
	// Plan is ready for agent.Start.
	Plan *agent.Plan
	// Admin is nil if the admin API is off.
	Admin     *admin.Settings
	Telemetry telemetry.Options
}

// schema is the whole file: the agent's keys, and those of what runs around it.
type schema struct {
	agent.Options `koanf:",squash"`
	Admin         admin.Options     `koanf:"admin"`
	Telemetry     telemetry.Options `koanf:",squash"`
}

// Load reads the file, the environment and all that they name. It opens no socket and writes
// nothing. The problems are sorted by place; the Config is nil unless they are all warnings. Where a value
// came from a variable, its problem has the variable's name as File.
func Load(path string, kinds []backend.Kind) (*Config, []input.Problem) {
	findings := newReport(path)
	options, ok := readOptions(path, kinds, findings)
	if !ok {
		return nil, findings.sorted()
	}
	checks, folder := input.NewProblems(), input.Folder(options.Folder)
	plan := agent.Load(options.Options, checks)
	server := options.Admin.Load(folder, checks.Under("admin"))
	options.checkAdminPort(checks.Under("admin"))
	options.Telemetry.Check(folder, checks)
	findings.addChecks(checks.All())
	if findings.errors > 0 || checks.Errors() > 0 {
		return nil, findings.sorted()
	}
	return &Config{Plan: plan, Admin: server, Telemetry: options.Telemetry}, findings.sorted()
}

// checkAdminPort finds a clash with a Diameter listener, which the start would report as another program's port.
func (s schema) checkAdminPort(problems input.Problems) {
	port, err := transport.ParseURL("tcp://" + string(s.Admin.Listen))
	if i := slices.IndexFunc(s.Listen, port.Clashes); err == nil && i >= 0 {
		problems.Errorf("listen", "%q needs the port that %q takes for Diameter: choose another port", s.Admin.Listen, s.Listen[i])
	}
}

// ReadAdmin returns the settings under `admin`, for a command that looks for a running agent. It reads
// no other file, and reports only the errors that affect those settings.
func ReadAdmin(path string) (admin.Options, []input.Problem) {
	findings := newReport(path)
	options, ok := readOptions(path, nil, findings)
	for _, file := range []*string{&options.Admin.TokenFile, &options.Admin.TLS.Cert, &options.Admin.TLS.Key} {
		if *file != "" {
			*file = input.Folder(options.Folder).Path(*file)
		}
	}
	return options.Admin, slices.DeleteFunc(findings.sorted(), func(p input.Problem) bool {
		return p.Warning || ok && !isWithin(p.Key, "admin")
	})
}

// readOptions fills in all that can be decoded. It fails only if the file cannot be parsed at all.
func readOptions(path string, kinds []backend.Kind, findings *report) (schema, bool) {
	options := schema{Options: agent.DefaultOptions(), Telemetry: telemetry.DefaultOptions()}
	options.Folder = filepath.Dir(path)
	file, ok := readFile(path, findings)
	if !ok {
		return options, false
	}

	layers := koanf.New(pathDelimiter)
	for _, layer := range []koanf.Provider{confmap.Provider(file, ""), environment(reflect.TypeOf(options), findings)} {
		if err := layers.Load(layer, nil); err != nil {
			findings.errorAt(place{}, "", "%v", err)
			return options, false
		}
	}
	settings := layers.Raw()
	if len(settings) == 0 {
		findings.errorAt(place{line: 1}, "", "the file has no settings: expected at least `identity: dra.example` and `realm: example`")
		return options, false
	}

	var backends []backendEntry
	fields := append(fieldsOf(reflect.ValueOf(&options).Elem()), field{"backends", reflect.ValueOf(&backends).Elem()})
	decoder{findings, kinds}.section(settings, fields, "")
	for _, entry := range backends {
		options.Backends = append(options.Backends, agent.BackendOptions(entry))
	}
	return options, true
}
