package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/kafkaserver"
	"github.com/tidemark-backup/tidemark/internal/pgserver"
)

var seed = flag.Uint64("seed", 0, "seed of the random kills (default: a new one)")

func TestMain(m *testing.M) {
	// Tests mostly wait, so this suits few cores, and it bounds the shared server's
	// connections on many. The command line overrides it.
	err := flag.Set("test.parallel", "4")
	code := m.Run()
	for _, stop := range slices.Backward(atExit.stops) {
		err = errors.Join(err, stop())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

var atExit struct {
	sync.Mutex
	stops []func() error
}

// shared makes something on first use, and keeps it until all tests have ended.
func shared[T any](start func() (T, func() error, error)) func(*testing.T) T {
	once := sync.OnceValues(func() (T, error) {
		v, stop, err := start()
		if err == nil {
			atExit.Lock()
			defer atExit.Unlock()
			atExit.stops = append(atExit.stops, stop)
		}
		return v, err
	})
	return func(t *testing.T) T {
		t.Helper()
		if testing.Short() {
			t.Skip("needs real servers, which -short leaves out")
		}
		v, err := once()
		if (errors.Is(err, pgserver.ErrNotInstalled) || errors.Is(err, kafkaserver.ErrNotInstalled)) && os.Getenv("CI") != "true" {
			t.Skip(err)
		}
		must(t, err)
		return v
	}
}

var binary = shared(func() (string, func() error, error) {
	dir, err := os.MkdirTemp("", "tidemark-e2e-")
	if err != nil {
		return "", nil, err
	}
	path := filepath.Join(dir, "tidemark")
	build := exec.Command("go", "build", "-buildvcs=false", "-o", path, "../../cmd/tidemark")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		return "", nil, errors.Join(fmt.Errorf("build tidemark: %w\n%s", err, out), os.RemoveAll(dir))
	}
	return path, func() error { return os.RemoveAll(dir) }, nil
})

var sharedPostgres = shared(func() (*pgserver.Server, func() error, error) {
	s, err := pgserver.Start(context.Background(), pgserver.Options{Settings: map[string]string{
		"max_replication_slots": "100", "max_wal_senders": "100", "max_connections": "300",
	}})
	return s, s.Stop, err
})

var sharedKafka = shared(func() (*kafkaserver.Server, func() error, error) {
	s, err := kafkaserver.Start(context.Background(), kafkaserver.Options{})
	return s, s.Stop, err
})

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// patience bounds every wait. It is there to name a hang, not to measure speed.
const patience = 3 * time.Minute

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := 20 * time.Millisecond; !done(); pause = min(2*pause, 400*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}

// dice returns a function that draws a duration below most.
func dice(t *testing.T) func(most time.Duration) time.Duration {
	t.Helper()
	n := *seed
	if n == 0 {
		n = rand.Uint64()
	}
	t.Logf("-seed %d", n)
	r := rand.New(rand.NewPCG(n, 0))
	return func(most time.Duration) time.Duration { return time.Duration(r.Int64N(int64(most))) }
}
