package bustest

import (
	"bytes"
	"context"
	"crypto/rand"
	"runtime"
	"runtime/debug"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/topology/bus"
)

const (
	burstBytes      = 1 << 30
	burstPartitions = 4
)

// Burst measures 1 GiB through one producer and a consumer per partition. The
// peak memory is the process's, so run one case at a time to read it.
func Burst(b *testing.B, open func(*testing.B) bus.Bus) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(320 << 20)) // as the tidemark command does
	noise := make([]byte, 256<<10)
	rand.Read(noise)
	for _, c := range []struct {
		name  string
		value []byte
		late  bool // consumers start when all is published
	}{
		{name: "large", value: noise},
		{name: "small", value: noise[:100]},
		{name: "backlog", value: noise, late: true},
		{name: "compressible", value: make([]byte, len(noise)), late: true},
	} {
		b.Run(c.name, func(b *testing.B) {
			target := open(b)
			b.SetBytes(burstBytes)
			for b.Loop() {
				burst(b, target, c.value, c.late)
			}
			var usage syscall.Rusage
			Check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
			peak := float64(usage.Maxrss) / 1024
			if runtime.GOOS == "darwin" {
				peak /= 1024
			}
			b.ReportMetric(peak, "peak-RSS-MiB")
		})
	}
}

func burst(b *testing.B, target bus.Bus, value []byte, late bool) {
	topic := NewTopic(b, target, burstPartitions)
	each := burstBytes / len(value) / burstPartitions
	published := make(chan struct{})
	readers, ctx := errgroup.WithContext(b.Context())
	for partition := range burstPartitions {
		c := Consume(b, target, topic, partition, 0)
		readers.Go(func() error {
			if late {
				<-published
			}
			return drain(ctx, c, each)
		})
	}
	p := Produce(b, target, topic)
	for i := range each * burstPartitions {
		if err := p.Send(ctx, i%burstPartitions, []byte("acme"), bytes.Clone(value)); err != nil {
			b.Fatal(err)
		}
	}
	Check(b, p.Flush(ctx))
	close(published)
	Check(b, readers.Wait())
}

func drain(ctx context.Context, c bus.Consumer, count int) error {
	for count > 0 {
		messages, err := c.Fetch(ctx, time.Second)
		if err != nil {
			return err
		}
		count -= len(messages)
	}
	return nil
}
