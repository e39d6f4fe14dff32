package bintest

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

// The exit codes.
const (
	ExitFailed        = 1
	ExitUsage         = 2
	ExitNotRestorable = 3
	ExitDamage        = 4
	ExitUnsafe        = 5
)

// Result is how a process ended. Its code is -1 if a signal ended it.
type Result struct {
	T              *testing.T
	Name           string
	Code           int
	Stdout, Stderr string
}

func (r Result) String() string {
	return fmt.Sprintf("%s\nexit code %d\nstdout: %s\nstderr: %s", r.Name, r.Code, Tail(r.Stdout, 1500), Tail(r.Stderr, 6000))
}

// Tail is the end of s.
func Tail(s string, most int) string { return s[max(0, len(s)-most):] }

// Exits wants the exit code.
func (r Result) Exits(code int) Result {
	r.T.Helper()
	if r.Code != code {
		r.T.Fatalf("want exit code %d: %s", code, r)
	}
	return r
}

// Prints wants each phrase on stdout.
func (r Result) Prints(phrases ...string) {
	r.T.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(r.Stdout, phrase) {
			r.T.Errorf("stdout lacks %q: %s", phrase, r)
		}
	}
}

// Fails wants the exit code, and a last line on stderr that is the only message
// and has each phrase.
func (r Result) Fails(code int, phrases ...string) Result {
	r.T.Helper()
	r.Exits(code)
	_, message, found := strings.Cut("\n"+r.Stderr, "\ntidemark: ")
	// A second line may only point to the help.
	message, rest, _ := strings.Cut(message, "\n")
	if !found || rest != "" && !strings.HasSuffix(rest, "--help`.\n") {
		r.T.Errorf("want one message of one line: %s", r)
	}
	for _, phrase := range phrases {
		if !strings.Contains(message+rest, phrase) {
			r.T.Errorf("the message lacks %q: %s", phrase, r)
		}
	}
	return r
}

// Decode reads stdout, which must be one JSON value and nothing else.
func Decode[T any](r Result) (v T) {
	r.T.Helper()
	if err := json.Unmarshal([]byte(r.Stdout), &v); err != nil {
		r.T.Fatalf("%v: %s", err, r)
	}
	return v
}
