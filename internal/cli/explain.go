package cli

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/configs"
	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/internal/diameter/capture"
	"github.com/secant-dra/secant/internal/diameter/render"
	"github.com/secant-dra/secant/internal/diameter/request"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/wire"
)

const explainHelp = `Explain says what the agent would do with a request, and why: each policy and route that it tries, the
key that it reads, the table's row, the candidates in order, and who is left out. Nothing is sent.

With -c alone it opens no socket, and assumes that every configured server is up. With --admin it asks
a running agent, which knows its peers' states and the rows that were added through the API.

REQUEST is udr, snr, bind, unbind, bind-query or rir with flags, as for send; or a file, or - for
standard input, that holds one message or its packet (bytes, hex, a hex dump or base64), or a pcap or
pcapng capture. With flags, --peer is also the Origin-Host, unless --origin-host is given.
The exit status is 0 whenever there is an explanation, even of a refusal.`

// explainer is a configuration or a running agent.
type explainer struct {
	origin  wire.Origin
	explain func(wire.Frame, wire.Identity) (agent.Explanation, error)
}

func newExplainCommand(kinds []backend.Kind) *cobra.Command {
	command := &cobra.Command{
		Use:   "explain {-c FILE | --admin URL} REQUEST",
		Short: "Say how a request would be routed, and why",
		Long:  explainHelp,
		Example: "  secant explain -c configs/examples/clf-proxy/secant.yaml udr --address 192.0.2.10 --address-realm public\n" +
			"  secant explain -c secant.yaml attach.pcapng --frame 42\n" +
			"  secant explain --admin http://127.0.0.1:9868 rir --imsi 001010000000001 --json",
		ValidArgs: request.Names(),
		Args:      oneRequest,
	}
	var (
		peer   wire.Identity
		number uint
		asJSON bool
	)
	flags := command.Flags()
	flags.SortFlags = false
	where := addAdminFlags(command)
	flags.Lookup("admin").Usage = "ask the running agent whose admin API has this `URL`"
	flags.Func("peer", "the `IDENTITY` of the link that it comes on (default: as captured, else its Origin-Host)",
		func(value string) error { return peer.UnmarshalText([]byte(value)) })
	flags.UintVar(&number, "frame", 0, "in a capture, only the frame with this `NUMBER`, as Wireshark counts (default: all)")
	described := request.AddFlags(flags)
	flags.BoolVar(&asJSON, "json", false, "print JSON; for a capture, an array")
	command.RunE = func(command *cobra.Command, args []string) error {
		if where.config == "" && where.url == "" {
			return usageErrorf("name a configuration with -c FILE, or a running agent with --admin URL")
		}
		if flags.Changed("frame") && number == 0 {
			return usageErrorf("--frame is 0: frames count from 1")
		}
		described.SetPeer(peer)
		input, err := readExplainInput(command, described, args[0], int(number))
		if err != nil {
			return err
		}
		var e explainer
		if where.url != "" {
			e, err = agentExplainer(command.Context(), where)
		} else {
			e, err = fileExplainer(where.config, kinds, command.ErrOrStderr())
		}
		if err != nil {
			return err
		}
		messages := input.captured
		if input.single != nil {
			messages = []capture.Message{{Frame: input.single.Encode(e.origin)}}
		}
		var reports []explainReport
		for _, message := range messages {
			why, err := e.explain(message.Frame, cmp.Or(peer, message.Peer))
			if err := cmp.Or(err, command.Context().Err()); err != nil {
				return err
			}
			if input.single != nil && input.single.LacksAddressRealm && why.Result.Is(wire.UserUnknown) {
				why.Notes = append(why.Notes, "an address with no --address-realm matches only the rows whose address_realm is *")
			}
			reports = append(reports, newExplainReport(message, why))
		}
		switch out := command.OutOrStdout(); {
		case !asJSON:
			return printExplanations(bufio.NewWriter(out), reports)
		case input.single != nil:
			return printJSON(out, reports[0])
		default:
			return printJSON(out, reports)
		}
	}
	return command
}

func fileExplainer(file string, kinds []backend.Kind, stderr io.Writer) (explainer, error) {
	config, problems := configs.Load(file, kinds)
	if config == nil {
		fmt.Fprint(stderr, checkReport{File: file, Problems: problems})
		return explainer{}, errReported
	}
	offline := agent.NewOfflineExplainer(config.Plan)
	return explainer{offline.Origin(), func(frame wire.Frame, peer wire.Identity) (agent.Explanation, error) {
		return offline.Explain(frame, peer), nil
	}}, nil
}

func agentExplainer(ctx context.Context, where *adminFlags) (explainer, error) {
	client, status, err := where.status(ctx)
	if err != nil {
		return explainer{}, err
	}
	origin := wire.Origin{Host: status.Identity, Realm: status.Realm}
	return explainer{origin, func(frame wire.Frame, peer wire.Identity) (agent.Explanation, error) {
		why, err := client.Explain(ctx, api.ExplainRequest{Peer: peer, Message: frame})
		if err != nil {
			err = fmt.Errorf("cannot explain the %s: %w", frame.Command(), err)
		}
		return why, err
	}}, nil
}

// explainInput has one request, or those of a capture.
type explainInput struct {
	single   *request.Request
	captured []capture.Message
}

func readExplainInput(command *cobra.Command, flags *request.Flags, argument string, number int) (input explainInput, err error) {
	name, source := argument, io.Reader(nil)
	switch {
	case slices.Contains(request.Names(), strings.ToLower(argument)):
	case argument == "-":
		name, source = "standard input", command.InOrStdin()
	default:
		if file, err := os.Open(argument); err == nil { // else readRequest says what is wrong
			defer file.Close()
			source = file
		}
	}
	if source == nil {
		input.single, err = readRequest(command, flags, argument)
	} else {
		input, err = readExplainFile(name, bufio.NewReader(source), flags, number, command.ErrOrStderr())
	}
	if err == nil && input.single != nil && number != 0 {
		return input, usageErrorf("--frame chooses from a pcap or pcapng file, and %s is not one", name)
	}
	return input, err
}

func readExplainFile(
	name string, file *bufio.Reader, flags *request.Flags, number int, stderr io.Writer,
) (input explainInput, err error) {
	if given := flags.Given(); len(given) > 0 {
		return input, usageErrorf("--%s does not apply to a message from a file, which is taken as it is; "+
			"--peer names its link", given[0])
	}
	if start, _ := file.Peek(capture.MagicLength); !capture.Recognize(start) {
		input.single, err = request.FromFile(name, file)
		return input, err
	}
	contents, err := capture.Read(file)
	if err != nil {
		return input, fmt.Errorf("%s: %w", name, err)
	}
	if contents.Damage != nil {
		fmt.Fprintf(stderr, "secant: warning: %s: %v\n", name, contents.Damage)
	}
	if contents.Incomplete > 0 {
		fmt.Fprintf(stderr, "secant: warning: %s holds only a part of %s; capture whole packets, as tcpdump -s 0 does\n",
			name, count(contents.Incomplete, "message"))
	}
	for _, kind := range slices.Sorted(maps.Keys(contents.Unread)) {
		fmt.Fprintf(stderr, "secant: warning: %s: skipped %s of %s, which Secant cannot read\n",
			name, count(contents.Unread[kind], "frame"), render.Escape(kind))
	}
	input.captured, err = chooseRequests(contents, number)
	if err != nil {
		return input, fmt.Errorf("%s: %w", name, err)
	}
	return input, nil
}

// chooseRequests returns the requests that end in this frame, or for zero all those that are routed.
func chooseRequests(contents capture.Contents, number int) ([]capture.Message, error) {
	elsewhere := func(m capture.Message) bool { return m.Number != number }
	requests := slices.DeleteFunc(slices.Clone(contents.Messages), func(m capture.Message) bool {
		return !m.Frame.IsRequest() || number == 0 && base.IsForLink(m.Frame)
	})
	switch {
	case len(contents.Messages) == 0 && len(contents.Unread) > 0:
		return nil, fmt.Errorf("found no Diameter message in its %s", count(contents.Packets, "frame"))
	case len(contents.Messages) == 0:
		return nil, fmt.Errorf("found no Diameter message over TCP or SCTP in its %s; "+
			"one inside TLS cannot be read, but secant trace --pcap records it", count(contents.Packets, "frame"))
	case len(requests) == 0 && number != 0:
		return nil, fmt.Errorf("it holds %s, but no request", count(len(contents.Messages), "Diameter message"))
	case len(requests) == 0:
		return nil, fmt.Errorf("it holds %s, but no request other than CER, DWR and DPR, which are not routed",
			count(len(contents.Messages), "Diameter message"))
	case number == 0:
		return requests, nil
	}
	if chosen := slices.DeleteFunc(slices.Clone(requests), elsewhere); len(chosen) > 0 {
		return chosen, nil
	}
	fault := fmt.Sprintf("no Diameter message ends in frame %d", number)
	switch there := slices.DeleteFunc(slices.Clone(contents.Messages), elsewhere); {
	case number > contents.Packets:
		fault = fmt.Sprintf("it has only %s", count(contents.Packets, "frame"))
	case len(there) == 0:
	default:
		fault = fmt.Sprintf("frame %d holds an answer (%s)", number, there[0].Frame.Command().AnswerName())
	}
	const around = 3
	next, _ := slices.BinarySearchFunc(requests, number, func(m capture.Message, number int) int { return m.Number - number })
	var near []string
	for _, m := range requests[max(next-around, 0):min(next+around, len(requests))] {
		near = append(near, strconv.Itoa(m.Number))
	}
	return nil, fmt.Errorf("%s; the nearest frames with a request: %s", fault, strings.Join(slices.Compact(near), ", "))
}
