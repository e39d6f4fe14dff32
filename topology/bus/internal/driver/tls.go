package driver

import (
	"crypto/tls"
	"errors"
	"net"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// ExplainTLS returns a usage error if err is a failed TLS handshake, and otherwise nil.
func ExplainTLS(err error) error {
	var (
		untrusted *tls.CertificateVerificationError
		notTLS    tls.RecordHeaderError
		alert     *net.OpError
	)
	switch {
	case errors.As(err, &untrusted):
		return fault.New(fault.Usage, "%w; set bus.tls.ca to the server's authority, and use a host name that its certificate lists", err)
	case errors.As(err, &notTLS):
		return fault.New(fault.Usage, "%w; use the server's TLS port, or remove bus.tls", err)
	case errors.As(err, &alert) && alert.Op == "remote error":
		return fault.New(fault.Usage, "%w; set bus.tls.cert and bus.tls.key to a certificate that the server trusts", err)
	}
	return nil
}
