package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/internal/cli/client"
	"github.com/secant-dra/secant/internal/diameter/render"
	"github.com/secant-dra/secant/internal/diameter/request"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
)

const sendHelp = `Send opens a link, sends one request and prints the answer. The exit status is 0 for a 2xxx result.

REQUEST      asks                                     needs                          sent as
udr          a CLF about a user or a line (e2)        --address, --user or a line    af.ims.example
snr          a CLF for notifications (e2)             --address or --user            af.ims.example
bind         a CLF to tie an address to a line        --address --logical-access-id  nacf.access.example
unbind       a CLF to release an address              --address                      nacf.access.example
bind-query   an NACF which line has an address        --address                      clf.access.example
rir          an HSS where a subscriber is (SLh)       --imsi or --msisdn             gmlc.lcs.example
FILE or -    whatever it holds, as bytes or in hex                                   its Origin-Host`

// sender is one run of send.
type sender struct {
	to                                      transport.URL
	timeout                                 time.Duration
	dictionaries                            []string
	follow, followRedirect, verbose, asJSON bool
	tls                                     tlsFlags
	count                                   uint

	stdout, stderr io.Writer
	transport      transport.Settings
	dictionary     *codec.Dictionary
	request        *request.Request
	link           *client.Client
	subscription   e2.SNR
	notifications  chan wire.Frame
	queued         atomic.Int64 // notifications, counted against --count
}

func newSendCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "send [--to URL] REQUEST",
		Short: "Send one Diameter request and print its answer",
		Long:  sendHelp,
		Example: "  secant send --to tcp://127.0.0.1:3868 udr --address 192.0.2.10 --address-realm public\n" +
			"  secant send snr --user alice@isp.example --events logon,logoff --follow\n" +
			"  secant send rir --imsi 001010000000001 --follow-redirect --json",
		ValidArgs: request.Names(),
		Args:      oneRequest,
	}
	local, err := transport.ParseURL("tcp://127.0.0.1:3868")
	cobra.CheckErr(err)
	s, flags := new(sender), command.Flags()
	flags.SortFlags = false
	flags.TextVar(&s.to, "to", local, "the agent's or server's `URL`")
	described := request.AddFlags(flags)
	flags.BoolVar(&s.follow, "follow", false, "snr: stay, and print and answer notifications until interrupted")
	flags.UintVar(&s.count, "count", 0, "snr: as --follow, but leave after `N` notifications")
	flags.BoolVar(&s.followRedirect, "follow-redirect", false, "after a 3006, ask the host that it names")
	s.tls.add(flags)
	flags.DurationVar(&s.timeout, "timeout", 10*time.Second, "how long to wait for the link, and for each answer")
	flags.StringArrayVar(&s.dictionaries, "dictionary", nil,
		"a `FILE` in go-diameter's XML that names more AVPs; may be repeated")
	flags.BoolVarP(&s.verbose, "verbose", "v", false, "also print each request, on standard error")
	flags.BoolVar(&s.asJSON, "json", false, "print JSON; with --follow, one message a line")
	command.RunE = func(command *cobra.Command, args []string) error {
		s.stdout, s.stderr = command.OutOrStdout(), command.ErrOrStderr()
		s.follow = s.follow || s.count > 0
		var err error
		s.request, err = readRequest(command, described, args[0])
		if err != nil {
			return err
		}
		switch {
		case s.timeout <= 0:
			return usageErrorf("--timeout is %s: expected a duration above zero, such as 10s", s.timeout)
		case s.follow && s.request.Command != wire.SubscribeNotifications:
			return usageErrorf("--follow and --count wait for notifications, which only snr asks for; " +
				"for a redirect, use --follow-redirect")
		}
		settings := s.tls.settingsFor
		if s.followRedirect {
			settings = s.tls.settings // it may lead to TLS
		}
		s.transport, err = settings(s.to, s.stderr)
		if err != nil {
			return err
		}
		s.dictionary, err = codec.Load(s.dictionaries...)
		if err != nil {
			return err
		}
		return s.run(command.Context())
	}
	return command
}

// oneRequest checks the arguments of a command that takes a REQUEST.
func oneRequest(_ *cobra.Command, args []string) error {
	switch len(args) {
	case 0:
		return usageErrorf("name a request: %s, or a file", strings.Join(request.Names(), ", "))
	case 1:
		return nil
	default:
		return usageErrorf("unexpected argument %q: expected one request, then flags such as --address", args[1])
	}
}

func readRequest(command *cobra.Command, flags *request.Flags, nameOrFile string) (*request.Request, error) {
	described, err := flags.Request(nameOrFile, command.InOrStdin())
	if errors.As(err, new(request.UsageError)) {
		return nil, usageError{err}
	}
	return described, err
}

func (s *sender) run(ctx context.Context) error {
	s.notifications = make(chan wire.Frame, notificationBacklog)
	if s.follow {
		// If the request is faulty, the server refuses it.
		s.subscription, _ = e2.ParseSNR(s.dictionary, s.request.Encode(s.request.Origin))
	}
	if err := s.connect(ctx, s.to); err != nil {
		return err
	}
	defer func() { s.link.Close() }() // a redirect may have replaced the link

	frame := s.request.Encode(s.link.Peer())
	answer, err := s.send(ctx, frame)
	if err == nil && s.followRedirect {
		answer, err = s.followRedirects(ctx, frame, answer)
	}
	if err != nil {
		return err
	}
	if err := s.print(answer); err != nil {
		return err
	}
	if fault := s.dictionary.Check(answer); fault != nil {
		return fmt.Errorf("the answer is malformed: %s", render.Escape(fault.Message))
	}
	if result := answer.Result(); !result.IsSuccess() {
		return s.failure(result)
	}
	if s.follow {
		return s.printNotifications(ctx)
	}
	return nil
}

// connect opens a link, which takes the place of any earlier one.
func (s *sender) connect(ctx context.Context, url transport.URL) error {
	if url.Scheme() == transport.TLS && s.transport.TLS == nil {
		return fmt.Errorf("%s needs --ca, and as a rule --cert and --key", url)
	}
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	application := s.request.Application
	if application == wire.AppBase {
		application = wire.AppRelay // a CER must name one, and every peer has this one in common
	}
	link, err := client.Dial(ctx, url, client.Options{
		Origin: s.request.Origin, Applications: []wire.Application{application}, Handle: s.acknowledge, Transport: s.transport,
	})
	if err != nil {
		return s.withAdvice(err)
	}
	if s.link != nil {
		s.link.Close()
	}
	s.link, s.to = link, url
	return nil
}

func (s *sender) send(ctx context.Context, frame wire.Frame) (wire.Frame, error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	answer, err := s.link.Send(ctx, frame)
	if s.verbose { // only now does the request have its ids
		s.notef("%s", render.Frame(s.dictionary, frame))
	}
	return answer, s.withAdvice(err)
}

func (s *sender) print(frame wire.Frame) error {
	message := render.Frame(s.dictionary, frame)
	switch {
	case !s.asJSON:
		_, err := fmt.Fprint(s.stdout, message)
		return err
	case s.follow:
		return jsonLines(s.stdout).Encode(message)
	default:
		return printJSON(s.stdout, message)
	}
}

// notef writes to standard error, so that standard output holds messages alone.
func (s *sender) notef(format string, args ...any) {
	_, _ = fmt.Fprintf(s.stderr, format+"\n", args...)
}

// withAdvice adds what to do next to a failure of the link.
func (s *sender) withAdvice(err error) error {
	host := s.request.Origin.Host
	refused, isRefusal := errors.AsType[*client.RefusedError](err)
	switch {
	case isRefusal && refused.Result == wire.NoCommonSecurity:
		return fmt.Errorf("%w; use its tls:// address, with --ca, --cert and --key", err)
	case isRefusal && refused.Result == wire.UnknownPeer && s.to.Scheme() == transport.TLS:
		return fmt.Errorf("%w; --cert must name the --origin-host, %q, and its `peers` must admit that", err, host)
	case !isRefusal && errors.Is(err, client.ErrClosed) && s.link == nil && s.to.Scheme() == transport.TCP:
		return fmt.Errorf("%w; its log says why. If the port expects TLS, use tls://; "+
			"if %q is already connected, give another --origin-host", err, host)
	case isRefusal && refused.Result == wire.UnknownPeer:
		return fmt.Errorf("%w; admit %q in its `peers`, or give a name that it knows with --origin-host", err, host)
	case isRefusal && refused.Result == wire.NoCommonApplication:
		return fmt.Errorf("%w; it does not serve %s, so check --to", err, s.request.Application)
	case isRefusal, errors.Is(err, client.ErrClosed):
		return fmt.Errorf("%w; its log says why, and if %q is already connected, give another --origin-host", err, host)
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%w; --timeout is %s", err, s.timeout)
	default:
		return err
	}
}

// failure names an answer's result, and what to do next where that is known.
func (s *sender) failure(result wire.Result) error {
	var advice string
	switch {
	case result == 0:
		return errors.New("the answer has neither Result-Code nor Experimental-Result")
	case result == wire.RedirectIndication:
		advice = "; add --follow-redirect to ask the host that it names"
	case result == wire.RealmNotServed:
		advice = "; name the server's realm with --realm"
	case result == wire.UnableToDeliver:
		advice = "; check --realm and --host, and that the server is connected: `secant status` shows an agent's links"
	case result.Is(wire.UserUnknown) && s.request.LacksAddressRealm:
		advice = "; if the address is in an address realm, name that with --address-realm"
	case result.Is(wire.UserUnknown):
		advice = "; check the user, or the address and its --address-realm: " +
			"`secant explain` shows who is asked, and `secant records` what a backend holds"
	case result.Is(wire.OperationNotAllowed):
		advice = fmt.Sprintf("; the server does not let %q do this, so check --origin-host and, for udr and snr, --af",
			s.request.Origin.Host)
	case result.Is(wire.UnauthorizedRequestingNetwork):
		advice = fmt.Sprintf("; the server does not serve the realm %q, so check --origin-host and --origin-realm",
			s.request.Origin.Realm)
	}
	return fmt.Errorf("the result is %s%s", result, advice)
}
