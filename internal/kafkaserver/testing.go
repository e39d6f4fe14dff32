package kafkaserver

import (
	"errors"
	"os"
	"testing"
)

// ForTest starts a broker that stops when the test ends. It skips the test
// under -short, and when Java or Maven is missing unless CI is "true".
func ForTest(t testing.TB) *Server {
	t.Helper()
	return ForTestWith(t, Options{})
}

// ForTestWith is ForTest with options.
func ForTestWith(t testing.TB, opts Options) *Server {
	t.Helper()
	if testing.Short() {
		t.Skip("needs Apache Kafka; run without -short")
	}
	s, err := Start(t.Context(), opts)
	if errors.Is(err, ErrNotInstalled) && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Stop(); err != nil {
			t.Errorf("stop Kafka: %v", err)
		}
	})
	return s
}
