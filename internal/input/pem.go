package input

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"strings"
	"time"
)

// expiryWarningPeriod is how long before a certificate expires the warnings begin.
const expiryWarningPeriod = 14 * 24 * time.Hour

// readPEM drops the byte order mark that some editors add, which would hide the first block.
func readPEM(file string, problems Problems) (text []byte, ok bool) {
	text, err := os.ReadFile(file)
	if err != nil {
		problems.Errorf("", "%v: expected a readable PEM file", err)
	}
	return bytes.ReplaceAll(text, []byte(byteOrderMark), nil), err == nil
}

// ReadCertificates reads the certificates in a PEM file, which must hold at least one.
func ReadCertificates(file string, problems Problems) []*x509.Certificate {
	_, found := readChain(file, problems)
	return found
}

func readChain(file string, problems Problems) (text []byte, found []*x509.Certificate) {
	text, ok := readPEM(file, problems)
	if !ok {
		return nil, nil
	}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			problems.Errorf("", "certificate %d in %s cannot be read: %v", len(found)+1, file, err)
			return nil, nil
		}
		found = append(found, certificate)
	}
	switch begun := bytes.Count(text, []byte("-----BEGIN CERTIFICATE-----")); {
	case begun > len(found):
		problems.Errorf("", "a certificate in %s is cut short or damaged: expected whole PEM blocks", file)
		return nil, nil
	case len(found) == 0:
		problems.Errorf("",
			`%s holds no certificate: expected PEM, with a line "-----BEGIN CERTIFICATE-----" (openssl x509 -inform der converts DER)`,
			file)
	}
	return text, found
}

// ReadKeyPair reads a certificate and its key, and reports under the keys `cert` and `key`.
func ReadKeyPair(certFile, keyFile string, problems Problems) tls.Certificate {
	chain, certificates := readChain(certFile, problems.Under("cert"))
	if len(certificates) == 0 && keyFile == certFile {
		return tls.Certificate{}
	}
	key, ok := readPEM(keyFile, problems.Under("key"))
	if !ok || len(certificates) == 0 {
		return tls.Certificate{}
	}
	pair, err := tls.X509KeyPair(chain, key)
	switch {
	case err == nil:
		pair.Leaf = certificates[0]
		warnOfExpiry(pair.Leaf, "", problems.Under("cert"))
		for _, authority := range certificates[1:] {
			warnOfExpiry(authority, fmt.Sprintf("its authority %.200q ", authority.Subject.String()), problems.Under("cert"))
		}
	case !bytes.Contains(key, []byte("PRIVATE KEY-----")):
		problems.Errorf("key", "%s holds no private key: expected a PEM file with the certificate's key", keyFile)
	case bytes.Contains(key, []byte("ENCRYPTED")):
		problems.Errorf("key", "%s has a passphrase: expected a key without one (openssl pkey removes it)", keyFile)
	default:
		problems.Errorf("key", "%s: expected %s to hold the key of the first certificate in %s",
			strings.TrimPrefix(err.Error(), "tls: "), keyFile, certFile)
	}
	return pair
}

// warnOfExpiry reports no error, so that an expired certificate does not keep the other links down too.
func warnOfExpiry(certificate *x509.Certificate, which string, problems Problems) {
	switch now := time.Now(); {
	case now.After(certificate.NotAfter):
		problems.Warnf("", "%sexpired on %s, so peers will refuse it; renew it", which, CertificateDate(certificate.NotAfter))
	case now.Before(certificate.NotBefore):
		problems.Warnf("", "%sis not valid before %s, so peers will refuse it; check this machine's clock",
			which, CertificateDate(certificate.NotBefore))
	case certificate.NotAfter.Sub(now) < min(expiryWarningPeriod, certificate.NotAfter.Sub(certificate.NotBefore)/4):
		problems.Warnf("", "%sexpires on %s; renew it", which, CertificateDate(certificate.NotAfter))
	}
}

// CertificateDate formats a time for a message about a certificate.
func CertificateDate(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 MST") }
