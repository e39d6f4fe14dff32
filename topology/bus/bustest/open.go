package bustest

import (
	"context"
	"net"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
)

// Opener is the Open function of an external bus.
type Opener func(context.Context, bus.Options) (bus.Bus, error)

// Connect opens a bus for the length of the test.
func (open Opener) Connect(t testing.TB, opts bus.Options) bus.Bus {
	t.Helper()
	b, err := open(Context(t), opts)
	Check(t, err)
	CloseLater(t, b)
	return b
}

// Refuses checks that opening fails with the kind and the text, and without the password.
func (open Opener) Refuses(t testing.TB, opts bus.Options, kind fault.Kind, text string) {
	t.Helper()
	b, err := open(Context(t), opts)
	if err == nil {
		CloseLater(t, b)
	}
	WantFault(t, err, kind, text)
	if opts.Password != "" && strings.Contains(err.Error(), opts.Password) {
		t.Fatalf("the password is in the error %q", err)
	}
}

// Unreachable checks bad options, a closed port and a port that never answers.
func (open Opener) Unreachable(t *testing.T) {
	const password = "s3cret-word"
	open.Refuses(t, bus.Options{}, fault.Usage, "no address")
	open.Refuses(t, bus.Options{Addrs: []string{"me:" + password + "@127.0.0.1"}, User: "me", Password: password}, fault.Usage, "host:port")

	silent, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	Check(t, err)
	addrs := []string{silent.Addr().String()}
	open.Refuses(t, bus.Options{Addrs: addrs, Password: password}, fault.Usage, "bus.user")
	open.Refuses(t, bus.Options{Addrs: addrs, User: "me", Password: password, Mechanism: "gssapi"}, fault.Usage, "bus.mechanism")
	opts := bus.Options{Addrs: addrs, User: "me", Password: password}
	open.Refuses(t, opts, fault.Transient, "is running")
	Check(t, silent.Close())
	open.Refuses(t, opts, fault.Transient, addrs[0])
}
