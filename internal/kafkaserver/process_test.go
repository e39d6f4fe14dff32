package kafkaserver

import (
	"path/filepath"
	"strings"
	"testing"
)

// The death of the parent closes the same pipe as kill does.
func TestChildDiesWithItsPipe(t *testing.T) {
	p, err := spawn(t.Context(), filepath.Join(t.TempDir(), "log"), "sleep", "60")
	if err != nil {
		t.Fatal(err)
	}
	for range 2 {
		if err := p.kill(); err != nil {
			t.Fatal(err)
		}
	}
	if p.err == nil || !strings.Contains(p.err.Error(), "killed") {
		t.Fatalf("the child ended with %v, want a kill", p.err)
	}
}
