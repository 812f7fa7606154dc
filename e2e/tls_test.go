package e2e

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

const (
	tlsClient = "gmlc.lcs.example"
	tlsHSS    = "backends: [{kind: hss, identity: hss.example, realm: example, subscribers: subscribers.csv, " +
		"networks: lcs.example}]\n"
	tlsListen = "listen: [tcp://127.0.0.1:0, tls://127.0.0.1:0]\n"
)

// startSecured runs an agent that hosts an HSS, and returns it and its TLS address.
func startSecured(t *testing.T, own *certified, config string) (*harness.Agent, string) {
	t.Helper()
	subscribers := harness.ReadFile(t, "../configs/examples/relay/subscribers.csv")
	agent := harness.Start(t, tlsListen+tlsHSS+own.section()+config, harness.Files{"subscribers.csv": string(subscribers)})
	return agent, agent.WaitLog(`tls://(127\.0\.0\.1:[1-9]\d*)`)[1]
}

// wantSend asks the HSS. With no text to find, it must succeed.
func wantSend(t *testing.T, url string, flags []string, texts ...string) {
	t.Helper()
	send := harness.Run(t, append([]string{"send", "--to", url, "rir", "--imsi", "001010000000001"}, flags...)...)
	if succeeded := send.Wait() == 0; succeeded != (len(texts) == 0) {
		t.Errorf("exit status %d:\n%s", send.Wait(), send.Log())
	}
	for _, text := range texts {
		if !strings.Contains(send.Stderr(), text) {
			t.Errorf("send did not say %q:\n%s", text, send.Log())
		}
	}
}

func TestTLSAdmitsOnlyACertificateThatNamesThePeer(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	ca, stranger := newAuthority(t, "Our CA"), newAuthority(t, "Other CA")
	agent, address := startSecured(t, ca.issue(harness.Identity), "peers: [{identity: "+tlsClient+", tls: required}]")
	secure := "tls://" + address
	confined := ca.issue("Confined CA", asAuthority, func(c *x509.Certificate) {
		c.PermittedDNSDomains = []string{"partner.example"}
	})

	for _, good := range []*certified{
		ca.issue(tlsClient), ca.issue("GMLC.lcs.example"), ca.issue("*.lcs.example"), ca.issue(tlsClient, withoutDNSName),
		ca.issue("Intermediate", asAuthority).issue(tlsClient),
	} {
		wantSend(t, secure, good.flags())
	}
	agent.WaitLog(`link opened.*tls="TLS 1.3"`)

	for _, bad := range []struct {
		url             string
		flags           []string
		printed, logged string
	}{
		{secure, ca.issue("af.ims.example").flags(), "does not name the Origin-Host",
			`wrong_certificate.*af.ims.example.*not gmlc.lcs.example`},
		{secure, ca.issue(tlsClient, func(c *x509.Certificate) { c.DNSNames = []string{"x.example"} }).flags(),
			"--cert must name", `wrong_certificate.*x.example`},
		{secure, confined.issue(tlsClient, withoutDNSName).flags(), "--cert must name", `wrong_certificate.*common name`},
		{secure, ca.issue(tlsClient, asExpired).flags(), "renew our certificate", `tls_failed.*expired on 20.*renew it`},
		{secure, stranger.issue(tlsClient).trusting(ca).flags(), "add the authority that signed our",
			`unknown authority.*Other CA.*add that to the ca file`},
		{secure, ca.issue(tlsClient).trusting(stranger).flags(), `unknown authority, "CN=Our CA"`, `the peer refused TLS`},
		{secure, []string{"--ca", ca.path("ca.pem")}, "give a cert and key", `showed no certificate`},
		{secure, nil, "needs --ca", ``},
		{"tcp://" + address, nil, "If the port expects TLS, use tls://", `spoke without TLS on a TLS port`},
		{"tls://" + agent.Address, ca.issue(tlsClient).flags(), "or use tcp://", `in place of a CER came TLS`},
		{agent.URL(), nil, "use its tls:// address", `tls_required`},
		{agent.URL(), ca.issue(tlsClient).flags(), "do nothing for tcp://", ``},
	} {
		wantSend(t, bad.url, bad.flags, bad.printed)
		agent.WaitLog(bad.logged)
	}
}

func dialSecured(t *testing.T, address, host string, config *tls.Config, avps ...raw.AVP) *raw.Link {
	t.Helper()
	conn, err := tls.Dial("tcp", address, config)
	if err != nil {
		t.Fatal(err)
	}
	link := raw.Over(t, conn, raw.Node{Host: host})
	wantResult(t, link.SendCER(avps...), raw.Success)
	return link
}

func TestTLSStartsAtVersion12(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t, "CA")
	agent, address := startSecured(t, ca.issue(harness.Identity), "peers: [{identity: "+tlsClient+"}]")
	config := ca.issue(tlsClient).clientConfig()
	config.MinVersion, config.MaxVersion = tls.VersionTLS10, tls.VersionTLS11
	if conn, err := tls.Dial("tcp", address, config); err == nil {
		conn.Close()
		t.Error("TLS 1.1 was accepted")
	}
	agent.WaitLog("enable TLS 1.2 or 1.3")
	config.MaxVersion = tls.VersionTLS12
	dialSecured(t, address, tlsClient, config).Ping()
}

func TestTLSThatIsNotMutualStillHoldsRequiredPeersToACertificate(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t, "CA")
	_, address := startSecured(t, ca.issue(harness.Identity),
		"  mutual: false\npeers: [{identity: "+tlsClient+"}, {identity: strict.example, tls: required}]")
	anonymous := []string{"--ca", ca.path("ca.pem")}
	wantSend(t, "tls://"+address, anonymous)
	wantSend(t, "tls://"+address, append(anonymous, "--origin-host", "strict.example"), "with a certificate")
	wantSend(t, "tls://"+address, ca.issue("x.example").flags(), "does not name")
}

func TestTLSDialsOnlyAServerWhoseCertificateNamesIt(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	ca := newAuthority(t, "CA")
	for name, c := range map[string]struct {
		server *certified
		logged string
	}{
		"right":      {ca.issue(harness.Identity), `link opened.*tls=`},
		"wrong name": {ca.issue("x.example"), `cannot open link.*wrong_certificate.*x.example.*not dra.example`},
		"expired":    {ca.issue(harness.Identity, asExpired), `cannot open link.*tls_failed.*expired on`},
		"unknown": {
			newAuthority(t, "Other CA").issue(harness.Identity).trusting(ca), `cannot open link.*unknown authority.*Other CA`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			_, address := startSecured(t, c.server, `peers: [{identity: "*.example", origins: "*"}]`)
			edge := harness.Start(t, "identity: edge.example\n"+ca.issue("edge.example").section()+fmt.Sprintf(`
peers: [{identity: %s}, {identity: dra.example, connect: "tls://%s"}]
routes: [{name: all, to: dra.example}]
`, tlsClient, address), nil)
			edge.WaitLog(c.logged)
			switch name {
			case "right":
				wantSend(t, edge.URL(), nil)
			case "wrong name":
				wantSend(t, "tls://"+address, ca.issue(tlsClient).flags(), `names "x.example", not dra.example`)
			}
			// A peer that we dial only over TLS cannot come in without it.
			wantSend(t, edge.URL(), []string{"--origin-host", harness.Identity}, "must connect over TLS")
		})
	}
}

func TestTLSCertificatesReloadWithoutDroppingLinks(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no SIGHUP")
	}
	t.Parallel()
	before, after := newAuthority(t, "Old CA"), newAuthority(t, "New CA")
	own, renewed := before.issue(harness.Identity), after.issue(harness.Identity)
	agent, address := startSecured(t, own, `peers: [{identity: "*.example"}]`)
	link := dialSecured(t, address, "old.example", before.issue("old.example").clientConfig())

	own.write("cert.pem", renewed.read("cert.pem"))
	agent.Signal(syscall.SIGHUP)
	agent.WaitLog("private key does not match")
	wantSend(t, "tls://"+address, before.issue(tlsClient).flags())

	own.write("key.pem", renewed.read("key.pem"))
	own.trusting(after)
	agent.Signal(syscall.SIGHUP)
	agent.WaitLog(`INFO.*reloaded`)
	wantSend(t, "tls://"+address, after.issue(tlsClient).flags())
	wantSend(t, "tls://"+address, before.issue(tlsClient).trusting(after).flags(), "unknown certificate authority")
	link.Ping()
}

func TestCheckExplainsCertificateFiles(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	ca := newAuthority(t, "CA")
	edited := func(name string, edit func([]byte) []byte) string {
		own := ca.issue(harness.Identity)
		own.write(name, edit(own.read(name)))
		return own.section()
	}
	fromWindows := func(text []byte) []byte {
		return append([]byte("\ufeff"), bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))...)
	}
	for _, c := range []struct {
		config, says string
		status       int
	}{
		{edited("cert.pem", fromWindows), "", 0},
		{ca.issue("x.example").section(), `warning: tls.cert: names "x.example"`, 0},
		{ca.issue(harness.Identity, asExpired).section(), `warning: tls.cert: expired on`, 0},
		{edited("cert.pem", func([]byte) []byte { return ca.certificate.Raw }), `tls.cert: .*holds no certificate`, 1},
		{edited("ca.pem", func(text []byte) []byte { return append(text, text[:100]...) }), `tls.ca: .*cut short`, 1},
		{edited("key.pem", func([]byte) []byte { return ca.read("key.pem") }), `tls.key: private key does not match`, 1},
		{edited("key.pem", func([]byte) []byte {
			return pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY", Bytes: []byte("sealed")})
		}), `has a passphrase`, 1},
		{"tls: {cert: absent.pem}", `(?s)tls.c.*tls.c`, 1},
		{"listen: tls://127.0.0.1", `listen.*needs certificates`, 1},
		{"peers: [{identity: a.example, tls: required}]", `peers\[0\].tls: .*no way in`, 1},
	} {
		wantMatches(t, checkConfig(t, c.config), c.status, c.says)
	}
}

func startSecuredEcho(t *testing.T, ca *certified) (url string) {
	serve := []string{"bench", "serve", "--listen", "tls://127.0.0.1:0", "--origin-host", "echo.access.example"}
	echo := harness.Launch(t, append(serve, ca.issue("echo.access.example").flags()...)...)
	return echo.WaitLog(`(tls://\S+)\n`)[1]
}

func TestBenchRunsThroughAnAgentOverTLS(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	ca := newAuthority(t, "CA")
	url := startSecuredEcho(t, ca)
	_, address := startSecured(t, ca.issue(harness.Identity), fmt.Sprintf(`
peers: [{identity: "*.ims.example"}, {identity: echo.access.example, connect: %q}]
routes: [{name: all, to: echo.access.example}]
`, url))
	load := []string{"bench", "--to", "tls://" + address, "--duration", "300ms", "--origin-host", "load.ims.example"}
	if bench := harness.Run(t, append(load, ca.issue("*.ims.example").flags()...)...); bench.Wait() != 0 {
		t.Error("the load had errors")
	}
}

// Not in parallel: it takes both cores, and would starve the tests beside it.
func TestBenchSurvivesMoreInFlightThanTLSSocketsHold(t *testing.T) {
	testkit.Slow(t)
	ca := newAuthority(t, "CA")
	url := startSecuredEcho(t, ca)
	load := []string{
		"bench", "--json", "--to", url, "--duration", "500ms", "--connections", "1", "--in-flight", "65536",
		"--timeout", "1m",
	}
	bench := harness.Launch(t, append(load, ca.issue("bench.ims.example").flags()...)...)
	if report := readBenchReport(t, bench, 0); report.Answered != report.Sent {
		t.Errorf("not every request had its answer: %+v", report)
	}
}

func TestInteropTLSWithFreeDiameter(t *testing.T) {
	t.Parallel()
	testkit.Require(t, "freeDiameterd", "apt-get install freediameterd freediameter-extensions")
	if ranIsolated(t) {
		return
	}
	ca := newAuthority(t, "CA")
	for _, weDial := range []bool{true, false} {
		relayAddress, connect := reserveAddress(t), ""
		relay := exec.Command("../tools/freediameter-relay", strings.TrimPrefix(relayAddress, "127.0.0.1:"))
		if weDial {
			connect = `, connect: "tls://` + relayAddress + `"`
		}
		agent, address := startSecured(t, ca.issue(harness.Identity),
			"timers: {reconnect: 200ms}\npeers: [{identity: "+edgeIdentity+`, tls: required, origins: "*"`+connect+"}]")
		if !weDial {
			relay.Args = append(relay.Args, harness.Identity+"="+strings.TrimPrefix(address, "127.0.0.1:"))
		}
		relay.Env = append(os.Environ(), "TMPDIR="+t.TempDir(), "RELAY_IDENTITY="+edgeIdentity,
			"RELAY_TLS="+ca.issue(edgeIdentity).folder,
			"RELAY_DEFAULT="+harness.Identity, "RELAY_ACCEPT="+harness.Identity+" "+tlsClient)
		harness.Spawn(t, relay)
		agent.WaitLog(fmt.Sprintf(`link opened.*dialled=%t.*tls=`, weDial))
		send := append([]string{"send", "--to", "tls://" + relayAddress, "rir", "--imsi", "001010000000001",
			"--host", "hss.example"}, ca.issue(tlsClient).flags()...)
		harness.Eventually(t, "an answer through freeDiameter", func() bool { return harness.Run(t, send...).Wait() == 0 })
	}
}
