package nats

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

// JetStream error codes that the client library does not name.
const (
	codeNoPeers          jetstream.ErrorCode = 10005
	codeMaxStreams       jetstream.ErrorCode = 10027
	codeNoStorage        jetstream.ErrorCode = 10047
	codeInvalidConfig    jetstream.ErrorCode = 10052
	codeNotClustered     jetstream.ErrorCode = 10074
	codeMaxBytesRequired jetstream.ErrorCode = 10113
)

// fixes are what an operator can do about a server's refusal.
var fixes = map[jetstream.ErrorCode]string{
	jetstream.JSErrCodeJetStreamNotEnabled:           "start the server with JetStream enabled",
	jetstream.JSErrCodeJetStreamNotEnabledForAccount: "enable JetStream for the user's account",
	jetstream.JSErrCodeStreamMessageExceedsMaximum:   "raise the stream's max_msg_size",

	codeNoPeers:          "set bus.replicas no higher than the number of servers",
	codeNotClustered:     "set bus.replicas to 1, or use a cluster",
	codeMaxStreams:       "raise the account's max_streams",
	codeNoStorage:        "give JetStream more storage",
	codeInvalidConfig:    "check bus.replicas and bus.retention",
	codeMaxBytesRequired: "turn off the account's max_bytes_required",
}

// denial is a refused right. The server reports one apart from the request,
// which just times out.
type denial struct {
	err error
	at  time.Time
}

func (c *client) noteError(_ *nats.Conn, _ *nats.Subscription, err error) {
	if errors.Is(err, nats.ErrPermissionViolation) || errors.Is(err, nats.ErrAuthorization) {
		c.denied.Store(&denial{err: err, at: time.Now()})
		return
	}
	slog.Warn("the NATS connection reported an error", "error", err)
}

// recentDenial returns a usage error if the server has just refused a right.
func (c *client) recentDenial() error {
	d := c.denied.Load()
	if d == nil || time.Since(d.at) > 2*requestTimeout {
		return nil
	}
	return fault.New(fault.Usage, "%w; check the NATS user's password, and grant it the subjects listed in docs/bus.md", d.err)
}

// explain wraps a client's error with the step, and classifies it.
func (c *client) explain(step string, err error) error {
	if fix := fixes[codeOf(err)]; fix != "" {
		return fault.New(fault.Usage, "%s: %w; %s", step, err, fix)
	}
	if denied := c.recentDenial(); denied != nil && errors.Is(err, context.DeadlineExceeded) {
		err = denied
	}
	return fmt.Errorf("%s: %w", step, err)
}

func explainConnect(err error) error {
	if usage := driver.ExplainTLS(err); usage != nil {
		return usage
	}
	switch {
	case errors.Is(err, nats.ErrAuthorization):
		return fault.New(fault.Usage, "%w; check bus.user and bus.password", err)
	case errors.Is(err, nats.ErrSecureConnWanted):
		return fault.New(fault.Usage, "%w; enable TLS on the server, or remove bus.tls", err)
	case errors.Is(err, nats.ErrTLS), strings.Contains(err.Error(), "tls: "):
		return fault.New(fault.Usage, "%w; check bus.tls", err)
	}
	return fmt.Errorf("no server answers: %w; check the address, and that NATS is running", err)
}

// codeOf returns the JetStream code of err, or 0.
func codeOf(err error) jetstream.ErrorCode {
	if e, ok := errors.AsType[*jetstream.APIError](err); ok {
		return e.ErrorCode
	}
	if e, ok := errors.AsType[jetstream.JetStreamError](err); ok && e.APIError() != nil {
		return e.APIError().ErrorCode
	}
	return 0
}

// outOfTurn reports whether a write failed because its subject's last sequence
// was not the expected one.
func outOfTurn(err error) bool {
	code := codeOf(err)
	return code == jetstream.JSErrCodeStreamWrongLastSequence || code == jetstream.JSErrCodeStreamWrongLastSequenceConstant
}
