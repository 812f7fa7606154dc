package cli

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/configs"
	"github.com/secant-dra/secant/internal/diameter/capture"
	"github.com/secant-dra/secant/internal/diameter/request"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/wire"
)

const explainHelp = `Explain says what the agent would do with a request, and why: each policy and route that it tries, the
key that it reads, the table's row, the candidates in order, and who is left out. Nothing is sent.

With -c alone it opens no socket, and assumes that every configured server is up. With --admin it asks
a running agent, which knows its peers' states and the rows that were added through the API.

REQUEST is udr, snr, bind, unbind, bind-query or rir with flags, as for send; or a file, or - for
standard input, that holds one message as bytes or in hex, or a pcap or pcapng capture.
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
			if err = cmp.Or(err, command.Context().Err()); err != nil {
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
		return explainer{}, cmp.Or(checkReport{File: file, Problems: problems}.print(stderr), errReported)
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
