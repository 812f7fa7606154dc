package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"regexp"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

// RFC 6733 section 6.10 has the value 1 mean that the node supports TLS.
func TestTLSSatisfiesAPeerThatOffersOnlyTLS(t *testing.T) {
	t.Parallel()
	const inbandSecurityID = 299
	offer := raw.Number(raw.VendorID, 1)
	offer.ID = inbandSecurityID
	ca := newAuthority(t, "CA")
	_, address := startSecured(t, ca.issue(harness.Identity), "peers: [{identity: "+tlsClient+"}]")
	dialSecured(t, address, tlsClient, ca.issue(tlsClient).clientConfig(), offer).Ping()
}

func TestTLSTakesAWildcardCommonNameForOneLabel(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t, "CA")
	_, address := startSecured(t, ca.issue(harness.Identity), "peers: [{identity: "+tlsClient+"}]")
	wantSend(t, "tls://"+address, ca.issue("*.lcs.example", withoutDNSName).flags())
	for _, name := range []string{"*.example", "*", "*.ims.example"} {
		wantSend(t, "tls://"+address, ca.issue(name, withoutDNSName).flags(), "does not name")
	}
}

func TestTLSNamesTheTrueCauseOfARefusal(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t, "CA")
	agent, address := startSecured(t, ca.issue(harness.Identity), "peers: [{identity: "+tlsClient+"}]")

	withSHA1 := func(c *x509.Certificate) { c.SignatureAlgorithm = x509.ECDSAWithSHA1 }
	wantSend(t, "tls://"+address, ca.issue(tlsClient, withSHA1).flags(), "refused TLS")
	agent.WaitLog("tls_failed.*SHA-1.*SHA-256")

	confined := ca.issue("Confined CA", asAuthority, func(c *x509.Certificate) { c.PermittedDNSDomains = []string{"lcs.example"} })
	wantSend(t, "tls://"+address, confined.issue(tlsClient, withoutDNSName).flags(), "does not name")
	agent.WaitLog("wrong_certificate.*name constraints")

	config := ca.issue(tlsClient).clientConfig()
	config.MaxVersion, config.CipherSuites = tls.VersionTLS12, []uint16{tls.TLS_RSA_WITH_AES_128_CBC_SHA}
	if conn, err := tls.Dial("tcp", address, config); err == nil {
		conn.Close()
		t.Error("a suite without ECDHE was accepted")
	}
	agent.WaitLog("tls_failed.*ECDHE")
}

func TestCheckWarnsOfACertificateThatPeersWillRefuse(t *testing.T) {
	harness.SkipUnderRace(t)
	t.Parallel()
	const dials = "peers: [{identity: a.example, connect: \"tls://127.0.0.1\"}]\n"
	ca := newAuthority(t, "CA")
	only := func(usage x509.ExtKeyUsage) string {
		return ca.issue(harness.Identity, func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{usage} }).section()
	}
	warning := regexp.MustCompile(`warning: tls.cert: (.*)`)
	for _, c := range []struct{ config, says string }{
		{only(x509.ExtKeyUsageServerAuth) + dials, `lacks clientAuth`},
		{only(x509.ExtKeyUsageClientAuth) + tlsListen, `lacks serverAuth`},
		{only(x509.ExtKeyUsageServerAuth) + tlsListen, `^$`},
		{only(x509.ExtKeyUsageClientAuth) + dials, `^$`},
		{only(x509.ExtKeyUsageAny) + tlsListen + dials, `^$`},
		{ca.issue("Old CA", asAuthority, asExpired).issue(harness.Identity).section(), `"CN=Old CA".* expired on`},
	} {
		check := checkConfig(t, c.config)
		if check.Wait() != 0 || !regexp.MustCompile(c.says).MatchString(warning.FindString(check.Log())) {
			t.Errorf("want %s, got status %d:\n%s", c.says, check.Wait(), check.Log())
		}
	}
}
