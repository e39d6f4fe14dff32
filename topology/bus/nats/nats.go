// Package nats is the bus on NATS JetStream, external or inside the process.
//
// A topic is one stream. Its subjects are
//
//	<topic>.<token>.<partition>.<producer>
//
// where token is drawn when the stream is created, so that nothing crosses from
// one incarnation to the next, and producer is drawn by each producer. Each NATS
// message is a pack of bus messages. Keys travel inside it, never in a subject.
package nats

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

// requestTimeout bounds each request to the server.
const requestTimeout = 5 * time.Second

// client is all of bus.Bus but Consume and Share, which differ between the two buses.
type client struct {
	opts bus.Options

	// Only the embedded bus sets these.
	maxBytes int64        // of new streams
	repair   func() error // runs before each look at a stream
	recent   *recent      // is told of each stored pack

	conn   *nats.Conn
	js     jetstream.JetStream
	denied atomic.Pointer[denial]
	life   context.Context
	end    context.CancelCauseFunc
}

// external is the bus on servers that other processes share.
type external struct{ *client }

// Open connects to NATS 2.10 or later, and checks that the user has JetStream.
func Open(ctx context.Context, opts bus.Options) (bus.Bus, error) {
	if err := driver.CheckOptions(opts); err != nil {
		return nil, err
	}
	if opts.Mechanism != "" {
		return nil, fault.New(fault.Usage, "NATS has no SASL mechanisms; remove bus.mechanism")
	}
	if opts.Retention == 0 {
		opts.Retention = driver.Retention
	}
	// Addresses are tried in turn, so they share the time.
	dial := []nats.Option{nats.Timeout(max(time.Second, driver.OpenTimeout/time.Duration(len(opts.Addrs))))}
	if opts.TLS != nil {
		dial = append(dial, nats.Secure(opts.TLS))
	}
	if opts.User != "" {
		dial = append(dial, nats.UserInfo(opts.User, opts.Password))
	}
	c := &client{opts: opts}
	if err := c.connect(ctx, dial...); err != nil {
		return nil, fmt.Errorf("connect to NATS at %s: %w", strings.Join(opts.Addrs, ","), err)
	}
	return external{c}, nil
}

func (c *client) connect(ctx context.Context, dial ...nats.Option) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	c.conn, err = nats.Connect(strings.Join(c.opts.Addrs, ","), append(dial,
		nats.Name("tidemark"),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(250*time.Millisecond),
		nats.ReconnectBufSize(-1), // a publish that was given up must not be sent later
		nats.IgnoreAuthErrorAbort(),
		nats.PingInterval(requestTimeout),
		nats.FlusherTimeout(requestTimeout),
		nats.ErrorHandler(c.noteError),
	)...)
	if err != nil {
		return explainConnect(err)
	}
	if c.js, err = jetstream.New(c.conn, jetstream.WithDefaultTimeout(requestTimeout)); err == nil {
		_, err = ask(ctx, c.js.AccountInfo)
	}
	if err != nil {
		c.conn.Close()
		return c.explain("ask for JetStream", err)
	}
	c.life, c.end = context.WithCancelCause(context.WithoutCancel(ctx))
	return nil
}

func (c *client) Close() error {
	c.end(driver.ErrClosed)
	c.conn.Close()
	return nil
}

// ask makes a request under requestTimeout, which the library applies only to
// a context with no deadline. It waits that long for a lost connection too.
func ask[T any](ctx context.Context, request func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	for {
		result, err := request(ctx)
		if !errors.Is(err, nats.ErrReconnectBufExceeded) {
			return result, err
		}
		if err := driver.Sleep(ctx, retryEvery); err != nil {
			return result, fmt.Errorf("%w: %w", nats.ErrDisconnected, err)
		}
	}
}
