package cli

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/pflag"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/input"
)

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

// settingsFor is settings for a command that uses this URL alone. Certificates beside any other
// scheme would make a link in the clear look secured.
func (f *tlsFlags) settingsFor(url transport.URL, warnings io.Writer) (transport.Settings, error) {
	if url.Scheme() != transport.TLS && f.TLSOptions != (transport.TLSOptions{}) {
		return transport.Settings{}, usageErrorf("--ca, --cert and --key do nothing for %s: expected tls://HOST[:PORT]", url)
	}
	return f.settings(url, warnings)
}
