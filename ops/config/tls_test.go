package config_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"

	"github.com/tidemark-backup/tidemark/ops/config"
)

// writeKeyPair leaves cert.pem and key.pem in dir.
func writeKeyPair(t *testing.T, dir string) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		t.Fatal(err)
	}
	cert, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private)
	if err != nil {
		t.Fatal(err)
	}
	key, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		t.Fatal(err)
	}
	for name, block := range map[string]*pem.Block{"cert.pem": {Type: "CERTIFICATE", Bytes: cert}, "key.pem": {Type: "PRIVATE KEY", Bytes: key}} {
		if err := os.WriteFile(filepath.Join(dir, name), pem.EncodeToMemory(block), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTLS(t *testing.T) {
	dir := t.TempDir()
	writeKeyPair(t, dir)
	load := func(tls string) (*config.Config, error) {
		return config.Parse([]byte("bus:\n  url: kafka://h\n  tls: "+tls+"\n"+oneSource), filepath.Join(dir, "t.yaml"))
	}
	for text, files := range map[string]bool{"true": false, "{ca: cert.pem, cert: cert.pem, key: key.pem}": true} {
		c, err := load(text)
		if err != nil {
			t.Fatal(err)
		}
		tls := c.Bus.Options.TLS
		same(t, []bool{tls.RootCAs != nil, len(tls.Certificates) == 1, tls.InsecureSkipVerify}, []bool{files, files, false})
	}
	for text, want := range map[string]string{
		"maybe":                           "write true or false",
		"{ca: absent.pem}":                `cannot read "absent.pem": no such file`,
		"{ca: key.pem}":                   "holds no certificate",
		"{cert: cert.pem}":                "give both or neither",
		"{cert: cert.pem, key: cert.pem}": "not a usable pair",
	} {
		_, err := load(text)
		wantUsage(t, err, want)
	}
}
