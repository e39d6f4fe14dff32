// Package kafka is the bus on Apache Kafka 2.8 or later.
package kafka

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

// cluster implements bus.Bus. Each producer, consumer and group member has a
// client of its own, so that one's failure or backlog is not another's.
type cluster struct {
	opts   bus.Options
	common []kgo.Opt
	admin  *kgo.Client
	life   context.Context
	end    context.CancelCauseFunc
}

// Open connects to a cluster and checks that it answers and accepts the login.
func Open(ctx context.Context, opts bus.Options) (bus.Bus, error) {
	if err := driver.CheckOptions(opts); err != nil {
		return nil, err
	}
	c := &cluster{opts: opts, common: []kgo.Opt{
		kgo.SeedBrokers(opts.Addrs...),
		kgo.ClientID("tidemark"),
		kgo.DisableClientMetrics(),
		kgo.MetadataMinAge(250 * time.Millisecond),
		kgo.RetryTimeout(driver.OpenTimeout),
	}}
	if opts.TLS != nil {
		c.common = append(c.common, kgo.DialTLSConfig(opts.TLS))
	}
	if opts.User != "" {
		mechanism, err := login(opts)
		if err != nil {
			return nil, err
		}
		c.common = append(c.common, kgo.SASL(mechanism))
	}
	var err error
	if c.admin, err = c.client(); err != nil {
		return nil, err
	}
	if err := c.greet(ctx); err != nil {
		c.admin.Close()
		return nil, fmt.Errorf("connect to Kafka at %s: %w", strings.Join(opts.Addrs, ","), err)
	}
	c.life, c.end = context.WithCancelCause(context.WithoutCancel(ctx))
	return c, nil
}

func (c *cluster) Close() error {
	c.end(driver.ErrClosed)
	c.admin.Close()
	return nil
}

func (c *cluster) client(opts ...kgo.Opt) (*kgo.Client, error) {
	client, err := kgo.NewClient(slices.Concat(c.common, opts)...)
	if err != nil {
		return nil, fault.New(fault.Usage, "configure the Kafka client: %w; check the bus settings", err)
	}
	return client, nil
}

// greet asks all addresses at once, so that a silent one does not use up the
// time of the rest. It fails with the most telling of their errors.
func (c *cluster) greet(ctx context.Context) error {
	limited, cancel := context.WithTimeout(ctx, driver.OpenTimeout)
	defer cancel()
	answers := make(chan error, len(c.opts.Addrs))
	for _, addr := range c.opts.Addrs {
		go func() { answers <- c.ping(limited, addr) }()
	}
	var failure error
	for range c.opts.Addrs {
		err := <-answers
		if err == nil {
			return nil
		}
		if !driver.Final(failure) {
			failure = c.explainGreeting(err)
		}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return failure
}

func (c *cluster) ping(ctx context.Context, addr string) error {
	client, err := c.client(kgo.SeedBrokers(addr), kgo.WithContext(ctx))
	if err != nil {
		return err
	}
	defer client.Close()
	return client.Ping(ctx)
}

func login(opts bus.Options) (sasl.Mechanism, error) {
	auth := scram.Auth{User: opts.User, Pass: opts.Password}
	if opts.Password == "" {
		return nil, fault.New(fault.Usage, "the Kafka user %s has no password; set bus.password", opts.User)
	}
	switch strings.ToLower(opts.Mechanism) {
	case "", "plain":
		return plain.Auth{User: opts.User, Pass: opts.Password}.AsMechanism(), nil
	case "scram-sha-256":
		return auth.AsSha256Mechanism(), nil
	case "scram-sha-512":
		return auth.AsSha512Mechanism(), nil
	}
	return nil, fault.New(fault.Usage, "unknown SASL mechanism %q; set bus.mechanism to plain, scram-sha-256 or scram-sha-512", opts.Mechanism)
}
