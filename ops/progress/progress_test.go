package progress

import (
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rivo/uniseg"
)

// terminal keeps what was written, and works out what would be on screen.
type terminal struct {
	mu  sync.Mutex
	raw strings.Builder
}

func (t *terminal) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.raw.Write(p)
}

func (t *terminal) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.raw.String()
}

func (t *terminal) lines() []string {
	var lines []string
	for i, text := range strings.Split(strings.ReplaceAll(t.String(), "\r\x1b[K", ""), "\x1b[A\x1b[K") {
		if i > 0 {
			lines = lines[:len(lines)-1]
		}
		for line := range strings.Lines(text) {
			lines = append(lines, strings.TrimSuffix(line, "\n"))
		}
	}
	return lines
}

func wantLines(t *testing.T, out *terminal, want ...string) {
	t.Helper()
	if got := out.lines(); !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func sized(columns, rows int) func() (int, int) {
	return func() (int, int) { return columns, rows }
}

func TestPlainLines(t *testing.T) {
	for name, open := range map[string]func(*terminal) *Reporter{
		"pipe":   func(out *terminal) *Reporter { return New(out) },
		"daemon": func(out *terminal) *Reporter { return newReporter(out, sized(80, 24)).Plain() },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				out := &terminal{}
				s := open(out).Start("load", 100<<20)
				for _, mib := range []int64{25, -25, 15, 0, 0, 0, 135} {
					s.Add(mib << 20)
					pass(5 * time.Second)
				}
				s.Done()
				s.Done()
				s.Abort()
				pass(time.Minute)
				wantLines(t, out,
					"2000-01-01T00:00:05Z load: 25%, 25 MiB of about 100 MiB, 5.0 MiB/s, ETA 15s",
					"2000-01-01T00:00:10Z load: 0%, 0 B of about 100 MiB, 0 B/s, ETA unknown",
					"2000-01-01T00:00:15Z load: 15%, 15 MiB of about 100 MiB, 1.0 MiB/s, ETA 1m25s",
					"2000-01-01T00:00:20Z load: 15%, 15 MiB of about 100 MiB, 0 B/s, ETA unknown",
					"2000-01-01T00:00:25Z load: 15%, 15 MiB of about 100 MiB, 1.0 MiB/s, ETA 1m25s",
					"2000-01-01T00:00:30Z load: 15%, 15 MiB of about 100 MiB, 0 B/s, ETA unknown",
					"2000-01-01T00:00:35Z load: 99%, 150 MiB of about 100 MiB, 9.0 MiB/s",
					"2000-01-01T00:00:35Z load: done, 150 MiB in 35s, 4.3 MiB/s")
				if strings.ContainsAny(out.String(), "\x1b\r") {
					t.Errorf("escape codes in %q", out)
				}
			})
		})
	}
}

func TestBarsStayBelowTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &terminal{}
		r := newReporter(out, sized(70, 24))
		load := r.Start("load", 4096)
		load.Add(2048)
		pass(time.Second)
		replay := r.Start("replay\n", 0)
		var adders sync.WaitGroup
		for range 100 {
			adders.Go(func() { replay.Add(1) })
		}
		adders.Wait()
		pass(time.Second)
		r.Logger().Warn("slow")
		wantLines(t, out,
			"2000-01-01T00:00:02Z WARN slow",
			"load  50% |████████████            | 2.0 KiB, 1.0 KiB/s, ETA 2s",
			`replay\n: 100 B, 100 B/s`)
		load.Done()
		replay.Abort()
		replay.Done()
		wantLines(t, out,
			"2000-01-01T00:00:02Z WARN slow",
			"2000-01-01T00:00:02Z load: done, 2.0 KiB in 2s, 1.0 KiB/s")
	})
}

func TestBarsFitTheTerminal(t *testing.T) {
	for _, columns := range []int{2, 20, 60, 80, 200} {
		synctest.Test(t, func(t *testing.T) {
			out := &terminal{}
			r := newReporter(out, sized(columns, 4))
			var stages []*Stage
			for n := range 5 {
				stages = append(stages, r.Start(strings.Repeat("租户", 10*n), 1<<40))
			}
			pass(time.Second)
			lines := out.lines()
			if len(lines) != 3 || slices.ContainsFunc(lines, func(line string) bool { return uniseg.StringWidth(line) >= columns }) {
				t.Errorf("in %d columns and 4 rows: %q", columns, lines)
			}
			for _, s := range stages {
				s.Abort()
			}
			wantLines(t, out)
		})
	}
}

func TestLogLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &terminal{}
		log := New(out).Logger().With("tenant", "a\x1b[2J\n\u202e\x9b").WithGroup("job")
		log.Debug("hidden")
		log.Error("no\rluck, café", "error", errors.New("disk full"), "took", 1234567*time.Microsecond,
			slog.Attr{}, slog.Group("cut", "at", time.Now(), "note", ""))
		wantLines(t, out, `2000-01-01T00:00:00Z ERROR no\rluck, café tenant="a\x1b[2J\n\u202e\x9b" `+
			`job.error="disk full" job.took=1.2s job.cut.at=2000-01-01T00:00:00.000000Z job.cut.note=""`)
	})
}

func TestNilIsSilent(t *testing.T) {
	var r *Reporter
	s := r.Plain().Start("load", 1)
	s.Add(1)
	s.Done()
	s.Abort()
	if s != nil || r.Logger().Enabled(t.Context(), slog.LevelError) {
		t.Error("a nil Reporter does something")
	}
}
