package transport

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/secant-dra/secant/internal/input"
)

// TLSError is a failure of TLS itself. Its text says what to do next.
type TLSError struct{ text string }

func (e *TLSError) Error() string { return e.text }

func tlsErrorf(format string, args ...any) error { return &TLSError{fmt.Sprintf(format, args...)} }

func explainHandshake(err error, dialled bool) error {
	if err == nil {
		return nil
	}
	if refused, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return explainCertificate(refused.UnverifiedCertificates[0], refused.Err)
	}
	if alert, ok := errors.AsType[*TLSError](explainAlert(err)); ok {
		return alert
	}
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	_, network := errors.AsType[net.Error](err)
	gone := network || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
	switch {
	case dialled && (notTLS || gone):
		return fmt.Errorf("no TLS handshake came back (%w); "+
			"check that the port expects TLS from the first byte, or use tcp://", withoutOperation(err))
	case gone:
		return err
	case notTLS:
		return tlsErrorf("the peer spoke without TLS on a TLS port; " +
			"turn on TLS from the first byte there, or point it at a tcp:// listener")
	case strings.Contains(err.Error(), "didn't provide a certificate"):
		return tlsErrorf("the peer showed no certificate; give it one that names its Origin-Host, or set tls.mutual to false")
	case strings.Contains(err.Error(), "no cipher suite"):
		return tlsErrorf("the peer offers no cipher suite that we accept; " +
			"enable TLS 1.3 there, or ECDHE with AES-GCM for our type of key")
	case strings.Contains(err.Error(), "version"):
		return tlsErrorf("the peer offers no version from TLS 1.2 up; enable TLS 1.2 or 1.3 there")
	default:
		return tlsErrorf("the TLS handshake failed: %.200s; check the peer's TLS settings",
			strings.TrimPrefix(err.Error(), "tls: "))
	}
}

func explainCertificate(leaf *x509.Certificate, err error) error {
	subject := "the peer's certificate for " + listNames(leaf)
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](err)
	_, unknown := errors.AsType[x509.UnknownAuthorityError](err)
	switch now := time.Now(); {
	case now.After(leaf.NotAfter):
		return tlsErrorf("%s expired on %s; renew it", subject, input.CertificateDate(leaf.NotAfter))
	case now.Before(leaf.NotBefore):
		return tlsErrorf("%s is not valid before %s; check the clocks at both ends", subject, input.CertificateDate(leaf.NotBefore))
	case isInvalid && invalid.Reason == x509.Expired:
		return tlsErrorf("%s rests on an authority that has expired or is not yet valid; renew that authority's certificate",
			subject)
	case isInvalid && invalid.Reason == x509.IncompatibleUsage:
		return tlsErrorf("%s is not meant for this end of a connection; issue it for both serverAuth and clientAuth", subject)
	case strings.Contains(err.Error(), "insecure algorithm"): // package x509 reports it as an unknown authority
		return tlsErrorf("%s rests on a signature with SHA-1 or MD5; have it and its intermediates signed with SHA-256", subject)
	case unknown:
		return tlsErrorf("%s is signed by an unknown authority, %.200q; "+
			"add that to the ca file, or have the peer send its intermediate certificates",
			subject, leaf.Issuer.String())
	default:
		return tlsErrorf("%s is refused: %.200s; issue it anew", subject, strings.TrimPrefix(err.Error(), "x509: "))
	}
}

// explainAlert returns any error but a peer's alert as it is. Package tls gives alerts only as text.
func explainAlert(err error) error {
	remote, ok := errors.AsType[*net.OpError](err)
	if !ok || remote.Op != "remote error" {
		return err
	}
	alert := strings.TrimPrefix(remote.Err.Error(), "tls: ")
	advice := "check that it accepts our certificate, and TLS 1.2 or 1.3; its log may say more"
	switch alert {
	case "certificate required":
		advice = "give a cert and key that it trusts"
	case "expired certificate":
		advice = "renew our certificate, or check the clocks at both ends"
	case "unknown certificate authority":
		advice = "add the authority that signed our certificate to those that it trusts"
	case "bad certificate", "unknown certificate", "unsupported certificate":
		advice = "check that our certificate is current, names our identity, and is signed by an authority that it trusts"
	case "handshake failure":
		advice = "check that it accepts our certificate, and offers TLS 1.3, or 1.2 with an ECDHE cipher suite"
	case "protocol version not supported":
		advice = "enable TLS 1.2 or 1.3 there"
	}
	return tlsErrorf("the peer refused TLS with the alert %q; %s", alert, advice)
}
