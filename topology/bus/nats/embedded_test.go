package nats

import (
	"bytes"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/bustest"
)

func startEmbedded(t testing.TB, dir string, trimAbove uint64) *embedded {
	t.Helper()
	b, err := embed(t.Context(), dir, bus.Options{}, trimAbove)
	bustest.Check(t, err)
	bustest.CloseLater(t, b)
	return b.(*embedded)
}

func TestEmbeddedContract(t *testing.T) {
	t.Parallel()
	b := startEmbedded(t, t.TempDir(), trimAbove)
	bustest.Run(t, harness(b, b.client, ""))
}

func BenchmarkBurst(b *testing.B) {
	bustest.Burst(b, func(b *testing.B) bus.Bus { return startEmbedded(b, b.TempDir(), trimAbove) })
}

func TestEmbeddedIsPrivate(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "bus")
	b := startEmbedded(t, dir, trimAbove)
	topic := bustest.NewTopic(t, b, 1)
	bustest.Send(t, bustest.Produce(t, b, topic), 0, "secret")
	if addr := b.host.server.Addr(); addr != nil {
		t.Errorf("the server listens on %v", addr)
	}
	if age := streamOf(t, b.client, topic).CachedInfo().Config.MaxAge; age != 24*time.Hour {
		t.Errorf("the retention is %v", age)
	}
	bustest.Check(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		return err
	}))
}

func TestEmbeddedRefusesAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	bustest.Check(t, os.WriteFile(path, nil, 0o600))
	_, err := Embed(t.Context(), path, bus.Options{})
	bustest.WantFault(t, err, fault.Usage, "directory")
}

func TestEmbeddedAfterKill(t *testing.T) {
	dir, name := t.TempDir(), bustest.NewName()
	kill := bustest.StartChild(t, dir, name)
	if _, err := Embed(t.Context(), dir, bus.Options{}); !errors.Is(err, ErrLocked) {
		t.Fatalf("got %v, want %v", err, ErrLocked)
	}
	time.Sleep(200 * time.Millisecond) // let it be in the middle of publishing
	kill()

	b := startEmbedded(t, dir, trimAbove)
	topic, err := b.Lookup(t.Context(), name)
	bustest.Check(t, err)
	bustest.Join(t, b, topic, name).WaitFor(t, topic.Partitions)
	messages := bustest.Read(t, b, topic, 0, 0)
	want := []string{"0"}
	for len(want) < len(messages) {
		want = append(want, strconv.Itoa(len(want)))
	}
	bustest.WantValues(t, messages, want...)
}

func TestEmbeddedKeepsTopicsAcrossRestart(t *testing.T) {
	dir := t.TempDir()
	b := startEmbedded(t, dir, trimAbove)
	topic := bustest.NewTopic(t, b, 1)
	p := bustest.Produce(t, b, topic)
	bustest.Send(t, p, 0, "kept")
	bustest.Check(t, b.Close())
	bustest.WantFault(t, p.Flush(t.Context()), fault.Transient, "closed")
	bustest.WantValues(t, bustest.Read(t, startEmbedded(t, dir, trimAbove), topic, 0, 0), "kept")
}

func TestEmbeddedDirectoryDeletedWhileRunning(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "bus")
	bustest.Wiped(t, startEmbedded(t, dir, trimAbove), func() error { return os.RemoveAll(dir) })
	if _, err := Embed(t.Context(), dir, bus.Options{}); !errors.Is(err, ErrLocked) {
		t.Fatalf("got %v, want %v", err, ErrLocked)
	}
}

// The stream keeps its id here and restarts its sequence, so its users have to notice.
func TestEmbeddedRecoversFromWriteError(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	b := startEmbedded(t, dir, trimAbove)
	ctx, topic := bustest.Context(t), bustest.NewTopic(t, b, 1)
	p := bustest.Produce(t, b, topic)
	bustest.Send(t, p, 0, "first")
	c := bustest.Consume(t, b, topic, 0, bustest.End(t, b, topic, 0))
	blocks, err := filepath.Glob(filepath.Join(dir, "store", "*", "*", "streams", "*", "msgs"))
	bustest.Check(t, err)
	bustest.Check(t, os.RemoveAll(blocks[0]))
	for _, value := range bustest.Values(100, 200<<10) { // enough to need a new file
		if err = p.Send(ctx, 0, nil, []byte(value)); err != nil {
			break
		}
	}
	bustest.WantFault(t, errors.Join(err, p.Flush(ctx)), fault.Transient, "lost messages")
	for err = nil; err == nil; {
		_, err = c.Fetch(ctx, time.Second)
	}
	bustest.WantFault(t, err, fault.Transient, "lost messages")
	wantWorking(t, b, topic.Name)
}

// wantWorking checks that a topic can be written and then read to its end.
func wantWorking(t *testing.T, b bus.Bus, name string) []bus.Message {
	t.Helper()
	topic, err := b.Ensure(t.Context(), name, 1)
	bustest.Check(t, err)
	bustest.Send(t, bustest.Produce(t, b, topic), 0, "afterwards")
	messages := bustest.Read(t, b, topic, 0, 0)
	last := max(0, len(messages)-1)
	bustest.WantValues(t, messages[last:], "afterwards")
	return messages[:last]
}

func TestEmbeddedStartsAfterDamage(t *testing.T) {
	rewrite := func(change func([]byte) []byte) func(string) error {
		return func(path string) error {
			data, err := os.ReadFile(path)
			return errors.Join(err, os.WriteFile(path, change(data), 0o600))
		}
	}
	garble := rewrite(func(data []byte) []byte { return bytes.Repeat([]byte{0xa5}, len(data)) })
	const streams = "store/*/*/streams/*/"
	for name, c := range map[string]struct {
		files  string
		damage func(string) error
		warns  bool
	}{
		"wiped":           {files: "*", damage: os.RemoveAll},
		"file for store":  {files: "store", warns: true, damage: func(p string) error { return errors.Join(os.RemoveAll(p), os.WriteFile(p, nil, 0o600)) }},
		"garbled meta":    {files: streams + "meta.inf", damage: garble, warns: true},
		"missing meta":    {files: streams + "meta.sum", damage: os.Remove, warns: true},
		"garbled index":   {files: streams + "msgs/index.db", damage: garble},
		"garbled block":   {files: streams + "msgs/1.blk", damage: garble},
		"garbled blocks":  {files: streams + "msgs/*", damage: garble},
		"missing block":   {files: streams + "msgs/1.blk", damage: os.Remove},
		"truncated":       {files: streams + "msgs/*.blk", damage: rewrite(func(d []byte) []byte { return d[:len(d)/2] })},
		"flipped byte":    {files: streams + "msgs/*.blk", damage: rewrite(func(d []byte) []byte { d[len(d)/2+1000] ^= 1; return d })},
		"flipped length":  {files: streams + "msgs/*.blk", damage: rewrite(func(d []byte) []byte { d[2] ^= 0x40; return d })},
		"flipped in last": {files: streams + "msgs/*.blk", damage: rewrite(func(d []byte) []byte { d[len(d)-1000] ^= 1; return d })},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			b := startEmbedded(t, dir, trimAbove)
			topic, values := bustest.NewTopic(t, b, 1), bustest.Values(60, 200<<10)
			bustest.Send(t, bustest.Produce(t, b, topic), 0, values...)
			bustest.Check(t, b.Close())
			paths, err := filepath.Glob(filepath.Join(dir, c.files))
			if err != nil || len(paths) == 0 {
				t.Fatalf("nothing to damage: %v", err)
			}
			for _, path := range paths {
				bustest.Check(t, c.damage(path))
			}

			var log bytes.Buffer
			usual := slog.Default()
			slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
			defer slog.SetDefault(usual)
			b = startEmbedded(t, dir, trimAbove)
			if c.warns && !strings.Contains(log.String(), "starting it empty") {
				t.Errorf("no warning in %q", log.String())
			}
			if topic, err := b.Lookup(t.Context(), topic.Name); err == nil {
				bustest.Read(t, b, topic, 0, 0) // the end must be within reach before anything new comes
			}
			for _, m := range wantWorking(t, b, topic.Name) {
				if !slices.Contains(values, string(m.Value)) {
					t.Fatalf("got a damaged message at offset %d", m.Offset)
				}
			}
		})
	}
}

func TestEmbeddedTrims(t *testing.T) {
	const limit = 2 << 20
	b := startEmbedded(t, t.TempDir(), limit)
	topic := bustest.NewTopic(t, b, 2) // partition 1 goes quiet, and must not hold the other back
	archiver, cdc := bustest.Join(t, b, topic, "archiver"), bustest.Join(t, b, topic, "cdc")
	archiver.WaitFor(t, 2)
	cdc.WaitFor(t, 2)
	commit := func(m *bustest.Member, partition int, offset int64) uint64 {
		t.Helper()
		bustest.Check(t, m.Claim(partition).Commit(t.Context(), offset))
		return streamOf(t, b.client, topic).CachedInfo().State.Bytes
	}
	p, values := bustest.Produce(t, b, topic), bustest.Values(30, 200<<10)
	bustest.Send(t, p, 1, "quiet")
	quiet := bustest.Read(t, b, topic, 1, 0)[0].Offset + 1
	commit(archiver, 1, quiet)
	commit(cdc, 1, quiet)
	bustest.Send(t, p, 0, values...)
	messages, end := bustest.Read(t, b, topic, 0, 0), bustest.End(t, b, topic, 0)

	commit(archiver, 0, end)
	bustest.WantValues(t, bustest.Read(t, b, topic, 0, 0), values...)
	commit(cdc, 0, messages[5].Offset)
	bustest.WantValues(t, bustest.Read(t, b, topic, 0, 0), values[5:]...)
	if size := commit(cdc, 0, end); size > limit || size < limit/2 {
		t.Fatalf("with all committed the topic holds %d bytes, want a little under %d", size, limit)
	}

	// A stuck group is overtaken.
	bustest.Send(t, p, 1, "awake")
	bustest.Send(t, p, 0, bustest.Values(50, 200<<10)...)
	commit(archiver, 1, bustest.End(t, b, topic, 1))
	if size := commit(archiver, 0, bustest.End(t, b, topic, 0)); size > limit*overtakeFactor {
		t.Fatalf("with one group stuck the topic holds %d bytes", size)
	}
}

func TestEmbeddedFullTopicMakesProducerWait(t *testing.T) {
	const limit = 256 << 10
	b := startEmbedded(t, t.TempDir(), limit)
	ctx, topic := bustest.Context(t), bustest.NewTopic(t, b, 1)
	member := bustest.Join(t, b, topic, "archiver")
	member.WaitFor(t, 1)
	p, values := bustest.Produce(t, b, topic), bustest.Values(30, 200<<10)
	for _, value := range values {
		bustest.Check(t, p.Send(ctx, 0, nil, []byte(value)))
	}
	size := func() uint64 { return streamOf(t, b.client, topic).CachedInfo().State.Bytes }
	bustest.Eventually(t, "the topic is full", func() bool { return size() > limit*(refuseFactor-1) })

	var got []bus.Message
	for c := bustest.Consume(t, b, topic, 0, 0); len(got) < len(values); {
		if size := size(); size > limit*refuseFactor {
			t.Fatalf("the topic holds %d bytes", size)
		}
		got = append(got, bustest.ReadTo(t, c, c.Offset()+1)...)
		bustest.Check(t, member.Claim(0).Commit(ctx, c.Offset()))
	}
	bustest.WantValues(t, got, values...)
	bustest.Check(t, p.Flush(ctx))
}
