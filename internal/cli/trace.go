package cli

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/internal/diameter/capture"
	"github.com/secant-dra/secant/internal/service/trace"
)

const traceHelp = `Trace prints a running agent's transactions as they end: the request, the routing decision, each server
that was asked, and the answer. It runs until it is interrupted. A transaction must pass every filter.

If trace cannot keep up, the agent drops its events, never traffic, and trace says how many.
The output holds subscribers' identities and locations.`

// tracer is one run of trace.
type tracer struct {
	pcap          string
	count         uint
	asJSON, brief bool
	verbose       bool

	stdout, stderr io.Writer
	printed        uint
	dropped        uint64
}

func newTraceCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "trace",
		Short: "Show a running agent's messages, with its routing decisions",
		Long:  traceHelp,
		Example: "  secant trace --result error\n" +
			"  secant trace --user 001010000000001 --verbose\n" +
			"  secant trace --peer '*.ims.example' --address 192.0.2.0/24 --pcap af.pcap --brief",
		Args: cobra.NoArgs,
	}
	t, filter, flags := new(tracer), url.Values{}, command.Flags()
	flags.SortFlags = false
	where := addAdminFlags(command)
	condition := func(name, usage string) {
		flags.Func(name, usage, func(value string) error {
			filter.Add(name, value)
			if value == "" {
				return errors.New("expected a value")
			}
			return nil
		})
	}
	condition("peer", "only what came from or went to this `IDENTITY`, or any under *.DOMAIN")
	condition("user", "only requests about this `USER`: a name, an IMSI or an MSISDN")
	condition("address", "only requests about this IP `ADDRESS`, or any in a prefix")
	condition("result", "only this `RESULT`: such as 3002, USER_UNKNOWN or 5xxx, or error for any failure")
	flags.StringVar(&t.pcap, "pcap", "", "also write the messages to this `FILE`, for Wireshark; - is standard output")
	flags.UintVar(&t.count, "count", 0, "leave after `N` transactions")
	flags.BoolVar(&t.brief, "brief", false, "print one line for each transaction")
	flags.BoolVarP(&t.verbose, "verbose", "v", false, "also decode the messages to and from servers")
	flags.BoolVar(&t.asJSON, "json", false, "print JSON, one transaction a line")
	command.MarkFlagsMutuallyExclusive("brief", "verbose", "json")
	command.RunE = func(command *cobra.Command, _ []string) error {
		t.stdout, t.stderr = command.OutOrStdout(), command.ErrOrStderr()
		if _, err := trace.ParseFilter(filter); err != nil {
			return usageErrorf("--%w", err)
		}
		if t.pcap == "-" && t.asJSON {
			return usageErrorf("--pcap - and --json both need standard output: give --pcap a file")
		}
		client, err := where.client()
		if err != nil {
			return err
		}
		stream, err := client.Trace(command.Context(), filter)
		if err != nil {
			return err
		}
		defer stream.Close()
		return t.run(command.Context(), client.URL(), stream)
	}
	return command
}

// run opens the capture file after the stream, so that a trace that cannot start leaves an earlier one alone.
func (t *tracer) run(ctx context.Context, address string, stream io.Reader) (err error) {
	file := io.Discard
	switch t.pcap {
	case "":
	case "-":
		file, t.stdout = t.stdout, io.Discard
	default:
		created, openErr := os.OpenFile(t.pcap, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		if openErr != nil {
			return openErr
		}
		defer func() { err = cmp.Or(err, created.Close()) }()
		file = created
	}
	// The buffer is flushed after each transaction, so the file is whole however the process ends.
	buffer := bufio.NewWriterSize(file, 1<<20)
	packets, err := capture.NewWriter(buffer)
	if err := cmp.Or(err, buffer.Flush()); err != nil {
		return err
	}

	fmt.Fprintf(t.stderr, "tracing %s; press Ctrl-C to stop\n", address)
	defer func() {
		fmt.Fprintf(t.stderr, "traced %s, dropped %d\n", count(int(t.printed), "transaction"), t.dropped)
	}()
	for events := json.NewDecoder(stream); t.count == 0 || t.printed < t.count; t.printed++ {
		var event trace.Event
		switch err := events.Decode(&event); {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
			return fmt.Errorf("the agent at %s ended the trace", address)
		case err != nil:
			return fmt.Errorf("the trace from %s broke off: %w", address, err)
		}
		if t.pcap != "" {
			if err := cmp.Or(event.Capture(packets), buffer.Flush()); err != nil {
				return err
			}
		}
		if err := t.print(&event); err != nil {
			return err
		}
	}
	return nil
}

func (t *tracer) print(event *trace.Event) (err error) {
	t.dropped += event.Dropped
	if event.Dropped > 0 {
		fmt.Fprintf(t.stderr, "dropped %s: narrow the filter, or read faster\n", count(int(event.Dropped), "transaction"))
	}
	switch {
	case t.asJSON:
		err = jsonLines(t.stdout).Encode(event)
	case t.brief:
		_, err = fmt.Fprintln(t.stdout, event.Summary())
	default:
		_, err = fmt.Fprintln(t.stdout, event.Text(t.verbose))
	}
	return err
}
