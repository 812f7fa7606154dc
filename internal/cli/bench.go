package cli

import (
	"cmp"
	"context"
	"net"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/internal/cli/bench"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

func newBenchCommand() *cobra.Command {
	options := bench.DefaultLoadOptions()
	var (
		to       transport.URL
		expect   []string
		asJSON   bool
		tls      tlsFlags
		keys     benchKeyFlags
		progress bool
	)
	command := &cobra.Command{
		Use:   "bench --to URL",
		Short: "Load a Diameter agent or server, and check every answer",
		Long: "Sends e2, Ne and SLh queries for keys spread over a range or a table, and reports the rate, the latency\n" +
			"and the errors. With --rate, latency counts from when a request was due.\n" +
			"Measuring starts once every connection has had a right answer. Any error makes the exit status 1.\n" +
			"To measure an agent, put `secant bench serve` behind it.",
		Example: "  secant bench serve --listen tcp://127.0.0.1:3901 &\n" +
			"  secant bench --to tcp://127.0.0.1:3901 --duration 5s",
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			settings, err := tls.settingsFor(to, command.ErrOrStderr())
			if err != nil {
				return err
			}
			options.Dial = func(ctx context.Context) (net.Conn, error) { return settings.Dial(ctx, to) }
			options.Expect = make([]wire.Result, len(expect))
			for i, name := range expect {
				if err := options.Expect[i].UnmarshalText([]byte(name)); err != nil {
					return usageErrorf("--expect: %w", err)
				}
			}
			if err := options.Check(); err != nil {
				return usageError{err}
			}
			if err := keys.apply(command, &options); err != nil {
				return err
			}
			if progress || !command.Flags().Changed("progress") && isTerminal(command.ErrOrStderr()) {
				options.Progress = func(p bench.Progress) { command.PrintErrln(p) }
			}
			report, err := bench.Load(command.Context(), options)
			if report == nil {
				return err
			}
			return cmp.Or(err, printResult(command, asJSON, report, report.String()), failUnless(report.Errors == 0))
		},
	}
	flags := command.Flags()
	flags.Func("to", "the agent's or server's `URL`, such as tcp://127.0.0.1:3868", func(text string) error {
		return to.UnmarshalText([]byte(text))
	})
	flags.IntVar(&options.Connections, "connections", options.Connections, "how many connections to open")
	flags.IntVar(&options.InFlight, "in-flight", options.InFlight, "requests in flight on each connection; with --rate, at most")
	flags.Float64Var(&options.Rate, "rate", 0, "send this many `requests` a second in all (default: as many as are answered)")
	flags.TextVar(&options.Mix, "mix", options.Mix, "the applications and their `weights`, such as e2=8,ne=1,slh=1")
	flags.DurationVar(&options.Duration, "duration", options.Duration, "how long to measure")
	flags.DurationVar(&options.Timeout, "timeout", options.Timeout, "how long an answer may take")
	flags.DurationVar(&options.Wait, "wait", options.Wait, "how long to wait for the first right answer")
	keys.add(command)
	flags.BoolVar(&progress, "progress", false, "print a line each second on standard error (default: on a terminal)")
	flags.StringVar(&options.AF, "af", options.AF, "AF-Application-Identifier")
	flags.StringSliceVar(&expect, "expect", []string{wire.Success.Name()}, "the `results` that count as right, by name or code")
	benchNameFlag(command, &options.Realm, "realm", "Destination-Realm")
	benchNameFlag(command, &options.Host, "host", "Destination-Host (default: none)")
	benchNameFlag(command, &options.Origin.Host, "origin-host", "Origin-Host; several connections are bench-1, bench-2, ...")
	benchNameFlag(command, &options.Origin.Realm, "origin-realm", "Origin-Realm (default: the host's parent)")
	tls.add(flags)
	flags.BoolVar(&asJSON, "json", false, "print the report as JSON")
	cobra.CheckErr(command.MarkFlagRequired("to"))
	command.AddCommand(newBenchServeCommand())
	return command
}

// benchKeyFlags say what a load asks about.
type benchKeyFlags struct {
	prefix                      netip.Prefix
	addressRealm, imsis         string
	addressTable, identityTable string
	checkTargets                bool
}

func (f *benchKeyFlags) add(command *cobra.Command) {
	flags := command.Flags()
	flags.TextVar(&f.prefix, "range", netip.MustParsePrefix(bench.DefaultRange),
		"the `prefix` whose addresses e2 and Ne ask about")
	flags.StringVar(&f.addressRealm, "address-realm", bench.DefaultAddressRealm,
		"Address-Realm, unless a table's row has one; empty for none")
	flags.StringVar(&f.imsis, "imsis", bench.DefaultIMSIs, "the IMSIs that SLh asks about: a prefix, or a `range` FIRST-LAST")
	flags.StringVar(&f.addressTable, "address-table", "", "take the addresses from this table's CSV `file`")
	flags.StringVar(&f.identityTable, "identity-table", "", "take IMSIs and MSISDNs from this table's CSV `file`")
	flags.BoolVar(&f.checkTargets, "check-targets", false, "demand that a row's target answers, "+
		"or is named by the redirect; for rows that name peers and do not overlap")
}

func (f *benchKeyFlags) check(given func(string) bool, mix bench.Mix) error {
	switch {
	case given("range") && given("address-table"), given("imsis") && given("identity-table"):
		return usageErrorf("a table takes the place of --range or --imsis: give one of them")
	case (given("imsis") || given("identity-table")) && !mix.Has(wire.AppSLh):
		return usageErrorf("only SLh asks about subscribers: add slh to --mix")
	case (given("range") || given("address-table")) && !mix.Has(wire.AppE2) && !mix.Has(wire.AppNe):
		return usageErrorf("only e2 and Ne ask about addresses: add one of them to --mix")
	case f.checkTargets && f.addressTable == "" && f.identityTable == "":
		return usageErrorf("--check-targets needs --address-table or --identity-table")
	}
	return nil
}

func (f *benchKeyFlags) apply(command *cobra.Command, options *bench.LoadOptions) (err error) {
	if err := f.check(command.Flags().Changed, options.Mix); err != nil {
		return err
	}
	options.Addresses, err = bench.AddressRange(f.prefix, f.addressRealm)
	if err != nil {
		return usageErrorf("--range: %w", err)
	}
	options.Subscribers, err = bench.IMSIRange(f.imsis)
	if err != nil {
		return usageErrorf("--imsis: %w", err)
	}
	if f.addressTable != "" {
		options.Addresses, err = bench.Table{Path: f.addressTable, CheckTargets: f.checkTargets}.Addresses(f.addressRealm)
	}
	if f.identityTable != "" && err == nil {
		options.Subscribers, err = bench.Table{Path: f.identityTable, CheckTargets: f.checkTargets}.Subscribers()
	}
	return err
}

func newBenchServeCommand() *cobra.Command {
	options := bench.DefaultServeOptions()
	listen, err := transport.ParseURL("tcp://127.0.0.1:3901")
	cobra.CheckErr(err)
	var (
		asJSON bool
		tls    tlsFlags
	)
	command := &cobra.Command{
		Use:   "serve",
		Short: "Run an echo server that checks every request",
		Long: "Answers each e2, Ne or SLh query, from any peer, with the key that it asks about. When interrupted\n" +
			"it prints its counts; a malformed or misrouted request makes the exit status 1.",
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if listen.Scheme() == transport.TLS && tls.Cert == "" {
				return usageErrorf("%s needs --cert, --key and --ca", listen)
			}
			settings, err := tls.settingsFor(listen, command.ErrOrStderr())
			if err != nil {
				return err
			}
			listener, err := settings.Listen(command.Context(), listen)
			if err != nil {
				return err
			}
			command.PrintErrf("%s is listening on %s\n", options.Origin.Host, listen.BoundTo(listener))
			report, err := bench.Serve(command.Context(), listener, options)
			return cmp.Or(err, printResult(command, asJSON, report, report.String()), failUnless(report.Errors == 0))
		},
	}
	flags := command.Flags()
	flags.TextVar(&listen, "listen", listen, "the `URL` to listen on")
	flags.TextVar(&options.Range, "range", options.Range, "refuse addresses outside this `prefix`")
	flags.BoolVar(&options.Unknown, "unknown", false, "answer USER_UNKNOWN, as do all but one of a fan-out's servers")
	benchNameFlag(command, &options.Origin.Host, "origin-host", "Origin-Host")
	benchNameFlag(command, &options.Origin.Realm, "origin-realm", "Origin-Realm (default: the host's parent)")
	tls.add(flags)
	flags.BoolVar(&asJSON, "json", false, "print the counts as JSON")
	return command
}

// benchNameFlag adds a flag for an identity or a realm, whose present value is the default.
func benchNameFlag[N ~string, P interface {
	*N
	UnmarshalText([]byte) error
}](command *cobra.Command, value P, name, usage string) {
	command.Flags().Func(name, usage, func(text string) error { return value.UnmarshalText([]byte(text)) })
	command.Flags().Lookup(name).DefValue = string(*value)
}
