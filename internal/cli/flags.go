package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/secant-dra/secant/configs"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/service/admin"
	"github.com/secant-dra/secant/internal/service/api"
)

// adminFlags say where a running agent's admin API is, and how to authenticate.
type adminFlags struct {
	url, tokenFile, ca string
	config             string
}

// addAdminFlags gives the command --admin, --token-file, --ca and -c. None of them is required.
func addAdminFlags(command *cobra.Command) *adminFlags {
	f, flags := new(adminFlags), command.Flags()
	flags.StringVar(&f.url, "admin", "",
		"the `URL` of a running agent's admin API (default: from -c, else http://"+api.DefaultAddress+")")
	flags.StringVar(&f.tokenFile, "token-file", "", "the `FILE` that holds the API's token (default: from -c)")
	flags.StringVar(&f.ca, "ca", "", "https://: the PEM `FILE` of the authorities that may vouch for the agent")
	flags.StringVarP(&f.config, "config", "c", "", "the agent's configuration `FILE`")
	return f
}

// client reads the files that the flags name. It opens no socket.
func (f *adminFlags) client() (*api.Client, error) {
	var configured admin.Options
	if f.config != "" {
		var problems []input.Problem
		configured, problems = configs.ReadAdmin(f.config)
		if len(problems) > 0 {
			return nil, &api.Error{Message: "cannot tell from " + f.config + " where the agent is", Problems: problems}
		}
		if configured.Listen == "" && f.url == "" {
			return nil, fmt.Errorf("%s has no `admin` key: add `admin: {listen: %s}` and restart the agent", f.config, api.DefaultAddress)
		}
	}
	base, err := f.address(configured)
	if err != nil {
		return nil, err
	}
	var token string
	if file := cmp.Or(f.tokenFile, configured.TokenFile); file != "" {
		token, err = admin.ReadToken(file)
		if err != nil {
			return nil, err
		}
	}
	secure, err := f.trust(base, configured)
	if err != nil {
		return nil, err
	}
	return api.NewClient(strings.TrimRight(base.String(), "/"), token, secure), nil
}

// status returns a client, and the status that it has read.
func (f *adminFlags) status(ctx context.Context) (*api.Client, api.Status, error) {
	client, err := f.client()
	if err != nil {
		return nil, api.Status{}, err
	}
	status, err := client.Status(ctx)
	return client, status, err
}

func (f *adminFlags) address(configured admin.Options) (*url.URL, error) {
	text := f.url
	if text == "" {
		host, port, _ := net.SplitHostPort(cmp.Or(string(configured.Listen), api.DefaultAddress))
		if address, _ := netip.ParseAddr(host); host == "" || address.IsUnspecified() {
			host = "127.0.0.1"
		}
		if port == "0" {
			return nil, errors.New("`admin.listen` leaves the port to the system: give --admin the URL in the agent's log")
		}
		text = net.JoinHostPort(host, port)
	}
	if !strings.Contains(text, "://") {
		scheme := "http://"
		if configured.TLS.Cert != "" || f.ca != "" {
			scheme = "https://"
		}
		text = scheme + text
	}
	base, err := url.Parse(text)
	if err != nil || base.Scheme != "http" && base.Scheme != "https" || base.Hostname() == "" ||
		base.User != nil || strings.ContainsAny(text, "?#") {
		return nil, usageErrorf("--admin: %q is not the address of an admin API: expected http://HOST:PORT or https://HOST:PORT", f.url)
	}
	if f.ca != "" && base.Scheme != "https" {
		return nil, usageErrorf("--ca does nothing for %s: expected https://HOST:PORT", base)
	}
	return base, nil
}

// trust returns nil for the system's authorities. With -c alone it trusts the very certificate that is
// configured, by that certificate's own name, since a listening address is seldom among its names.
func (f *adminFlags) trust(base *url.URL, configured admin.Options) (*tls.Config, error) {
	file := cmp.Or(f.ca, configured.TLS.Cert)
	if file == "" || base.Scheme != "https" {
		return nil, nil
	}
	content, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	secure := &tls.Config{RootCAs: x509.NewCertPool()}
	if !secure.RootCAs.AppendCertsFromPEM(content) {
		return nil, fmt.Errorf("%s holds no certificate: expected PEM", file)
	}
	if f.url == "" && configured.TLS.Cert != "" {
		secure.ServerName = admin.CertifiedName(configured.TLS.Cert)
	}
	return secure, nil
}

// tlsFlags are the certificates of a command that has no configuration file.
type tlsFlags struct{ transport.TLSOptions }

func (f *tlsFlags) add(flags *pflag.FlagSet) {
	flags.StringVar(&f.CA, "ca", "", "tls://: the PEM `FILE` of the authorities that may vouch for the other end")
	flags.StringVar(&f.Cert, "cert", "", "tls://: the PEM `FILE` of our certificate, which must name our Origin-Host")
	flags.StringVar(&f.Key, "key", "", "tls://: the PEM `FILE` of its private key (default: that of --cert)")
}

// settings reads the files, and writes any warning.
func (f *tlsFlags) settings(url transport.URL, warnings io.Writer) (transport.Settings, error) {
	if url.Scheme() == transport.TLS && f.CA == "" {
		return transport.Settings{}, usageErrorf("%s needs --ca, and as a rule --cert and --key", url)
	}
	problems := input.NewProblems()
	credentials := f.Load(func(name string) string { return name }, problems)
	var failure error
	for _, each := range problems.All() {
		if each.Warning {
			_, _ = fmt.Fprintf(warnings, "warning: --%s: %s\n", each.Key, each.Message)
		} else {
			failure = errors.Join(failure, fmt.Errorf("--%s: %s", each.Key, each.Message))
		}
	}
	return transport.Settings{TLS: credentials}, failure
}

// settingsFor is settings for a command that uses this URL alone. It refuses certificates with any scheme
// but tls, since they would make a link in the clear look secured.
func (f *tlsFlags) settingsFor(url transport.URL, warnings io.Writer) (transport.Settings, error) {
	if url.Scheme() != transport.TLS && f.TLSOptions != (transport.TLSOptions{}) {
		return transport.Settings{}, usageErrorf("--ca, --cert and --key do nothing for %s: expected tls://HOST[:PORT]", url)
	}
	return f.settings(url, warnings)
}

// addJSONFlag gives the command --json.
func addJSONFlag(command *cobra.Command) *bool {
	return command.Flags().Bool("json", false, "print JSON")
}

// addConfigFlag gives the command its required -c, and no arguments.
func addConfigFlag(command *cobra.Command) *string {
	file := command.Flags().StringP("config", "c", "", "the configuration `FILE`")
	command.Args = func(_ *cobra.Command, args []string) error {
		switch {
		case len(args) > 0:
			return usageErrorf("unexpected argument %q: name the configuration with -c FILE", args[0])
		case *file == "":
			return usageErrorf("name the configuration with -c FILE")
		}
		return nil
	}
	return file
}

// minArguments is cobra's check of the count, with a message that says what is expected.
func minArguments(least int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		if len(args) < least {
			return usageErrorf("an argument is missing: expected %s", strings.TrimSuffix(command.UseLine(), " [flags]"))
		}
		return nil
	}
}
