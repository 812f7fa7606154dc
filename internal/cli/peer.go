package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/wire"
)

func newPeerCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "peer disable|drain|enable IDENTITY",
		Short: "Take a running agent's peer out of service, or put it back",
		Long: "Peer changes how a running agent treats one peer. That outlasts a reload,\n" +
			"and a restart too if the configuration has a top-level `store`.",
		Example: "  secant peer drain clf2.access.example\n" +
			"  secant peer enable clf2.access.example",
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return usageErrorf("expected disable, drain or enable") },
	}
	command.AddCommand(
		newPeerAction(api.Disable, "Close a peer's link once its requests are answered, and keep it closed"),
		newPeerAction(api.Drain, "Keep a peer's link, and give it no new requests"),
		newPeerAction(api.Enable, "Put a disabled or drained peer back into service"),
	)
	return command
}

func newPeerAction(action api.PeerAction, summary string) *cobra.Command {
	command := &cobra.Command{Use: string(action) + " IDENTITY", Short: summary}
	where := addAdminFlags(command)
	asJSON := addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		if len(args) != 1 {
			return usageErrorf("name one peer, as `secant status` lists it")
		}
		var identity wire.Identity
		if err := identity.UnmarshalText([]byte(args[0])); err != nil {
			return usageError{err}
		}
		client, err := where.client()
		if err != nil {
			return err
		}
		peer, err := client.ActOnPeer(command.Context(), identity, action)
		if err != nil {
			return err
		}
		pending := count(peer.Pending+peer.InFlight, "request")
		text := fmt.Sprintf("%s is %s (state: %s, %s pending)\n", peer.Identity, peer.Mode, peer.State, pending)
		return printResult(command, *asJSON, peer, text)
	}
	return command
}
