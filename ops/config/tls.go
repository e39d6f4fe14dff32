package config

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"os"
	"path/filepath"

	"go.yaml.in/yaml/v3"
)

// tlsConfig returns nil for plain connections.
func tlsConfig(v value) (*tls.Config, error) {
	c := &tls.Config{MinVersion: tls.VersionTLS12}
	if v.node.Kind != yaml.MappingNode {
		on, err := v.boolean()
		if !on {
			c = nil
		}
		return c, err
	}
	var cert, key []byte
	err := v.mapping(keys{
		"ca":   into(&c.RootCAs, authorities),
		"cert": into(&cert, pemFile),
		"key":  into(&key, pemFile),
	})
	switch {
	case err != nil:
		return nil, err
	case cert == nil && key == nil:
		return c, nil
	case cert == nil || key == nil:
		return nil, v.errorf("cert and key go together; give both or neither")
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, v.errorf("cert and key are not a usable pair (%w); give a PEM certificate and its unencrypted key", err)
	}
	c.Certificates = []tls.Certificate{pair}
	return c, nil
}

func authorities(v value) (*x509.CertPool, error) {
	data, err := pemFile(v)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(data) {
		return nil, v.errorf("the file holds no certificate; give one in PEM form")
	}
	return pool, nil
}

func pemFile(v value) ([]byte, error) {
	path, err := v.path()
	if err != nil {
		return nil, err
	}
	data, err := os.ReadFile(filepath.Clean(path))
	if err != nil {
		// The cause alone, since the "path" may be a private key pasted in its place.
		return nil, v.errorf("cannot read %s: %w; give the path of a PEM file, absolute or relative to %s", v.quoted(), errors.Unwrap(err), v.file.dir)
	}
	return data, nil
}
