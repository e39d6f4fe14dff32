// Package bintest runs the tidemark binary for the suites that test it from outside.
//
// Run those with -count=1: the test cache does not know that the binary has changed.
package bintest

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
)

var seed = flag.Uint64("seed", 0, "seed of the random choices (default: a new one)")

// Main is a suite's TestMain.
func Main(m *testing.M) {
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
func shared[T any](start func() (T, func() error, error)) func() (T, error) {
	return sync.OnceValues(func() (T, error) {
		v, stop, err := start()
		if err == nil {
			atExit.Lock()
			defer atExit.Unlock()
			atExit.stops = append(atExit.stops, stop)
		}
		return v, err
	})
}

// Server shares a server among a suite's tests. They are skipped under -short, and if
// start fails with notInstalled, unless CI is "true".
func Server[T any](notInstalled error, start func() (T, func() error, error)) func(*testing.T) T {
	once := shared(start)
	return func(t *testing.T) T {
		t.Helper()
		SkipIfShort(t)
		v, err := once()
		if errors.Is(err, notInstalled) && os.Getenv("CI") != "true" {
			t.Skip(err)
		}
		Must(t, err)
		return v
	}
}

// SkipIfShort is for a test that needs a server.
func SkipIfShort(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("needs real servers, which -short leaves out")
	}
}

// Kafka returns the suite's broker.
var Kafka = Server(kafkaserver.ErrNotInstalled, func() (*kafkaserver.Server, func() error, error) {
	s, err := kafkaserver.Start(context.Background(), kafkaserver.Options{})
	return s, s.Stop, err
})

var built = shared(func() (string, func() error, error) {
	dir, err := os.MkdirTemp("", "tidemark-e2e-")
	if err != nil {
		return "", nil, err
	}
	path := filepath.Join(dir, "tidemark")
	build := exec.Command("go", "build", "-buildvcs=false", "-o", path, "github.com/tidemark-backup/tidemark/cmd/tidemark")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		return "", nil, errors.Join(fmt.Errorf("build tidemark: %w\n%s", err, out), os.RemoveAll(dir))
	}
	return path, func() error { return os.RemoveAll(dir) }, nil
})

// Binary returns the path of tidemark, which it builds once.
func Binary(t *testing.T) string {
	t.Helper()
	path, err := built()
	Must(t, err)
	return path
}

// Must ends the test at an error.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Patience bounds every wait. It is there to name a hang, not to measure speed.
const Patience = 3 * time.Minute

// Eventually waits until done.
func Eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 20 * time.Millisecond; !done(); pause = min(2*pause, 400*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}

// Seed returns the -seed or a new one, and logs it.
func Seed(t *testing.T) uint64 {
	t.Helper()
	n := *seed
	if n == 0 {
		n = rand.Uint64()
	}
	t.Logf("-seed %d", n)
	return n
}

// Dice returns a function that draws a duration below most.
func Dice(t *testing.T) func(most time.Duration) time.Duration {
	t.Helper()
	r := rand.New(rand.NewPCG(Seed(t), 0))
	return func(most time.Duration) time.Duration { return time.Duration(r.Int64N(int64(most))) }
}
