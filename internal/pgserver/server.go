// Package pgserver runs a throwaway PostgreSQL server from the programs
// installed on the machine, for tests, benchmarks and the demo. A server listens
// on loopback only, and goes, with its files, when the process that started it
// does, even if that is killed.
package pgserver

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/tidemark-backup/tidemark/internal/throwaway"
)

const (
	host      = "127.0.0.1"
	superuser = "postgres"

	// stopTimeout exceeds the 5 s after which the server kills its own children.
	stopTimeout = 30 * time.Second
)

// Options adjust a server. The zero value suits logical decoding.
type Options struct {
	// Settings are unquoted values for postgresql.conf. They override ours:
	// wal_level logical, 20 slots, 20 senders, and fsync off.
	Settings map[string]string

	// Encoding is that of every database: UTF8 if empty. The locale is C.
	Encoding string
}

// Server is a running server. Its methods are safe for concurrent use.
type Server struct {
	// Port is the server's port on 127.0.0.1. A restart keeps it.
	Port int

	bin      string
	dir      string
	password string
	account  account
	watchdog *throwaway.Watchdog

	mu      sync.Mutex
	running *process // the latest, which may have ended
	stopped bool
}

// Start returns a new server that accepts connections. The context bounds the
// start only: the server runs until Stop.
func Start(ctx context.Context, opts Options) (*Server, error) {
	s := &Server{password: rand.Text()}
	var err error
	if s.bin, err = Find(ctx); err != nil {
		return nil, err
	}
	if s.account, err = serverAccount(); err != nil {
		return nil, err
	}
	if s.dir, err = s.account.tempDir(ctx); err != nil {
		return nil, err
	}
	if s.watchdog, err = throwaway.StartWatchdog(s.dir, "QUIT", 10*time.Second); err != nil {
		return nil, errors.Join(err, os.Remove(s.dir))
	}
	if err = s.initCluster(ctx, opts); err == nil {
		err = throwaway.OnFreePort(func(port int) error {
			s.Port = port
			return s.launch(ctx)
		})
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start a throwaway PostgreSQL: %w", err), s.Stop())
	}
	return s, nil
}

// URL returns the superuser's URL for a database, password included. It has a
// query already, so further parameters follow an ampersand.
func (s *Server) URL(database string) string {
	u := url.URL{
		Scheme:   "postgres",
		User:     url.UserPassword(superuser, s.password),
		Host:     s.address(),
		Path:     "/" + database,
		RawPath:  "/" + url.PathEscape(database),
		RawQuery: "sslmode=disable",
	}
	return u.String()
}

func (s *Server) address() string { return net.JoinHostPort(host, strconv.Itoa(s.Port)) }

// Bin returns the path of a program of the server's version, such as pgbench.
func (s *Server) Bin(name string) string { return filepath.Join(s.bin, name) }

// Restart stops the server and returns once it accepts connections again. Mode
// "fast" is a clean shutdown, which waits for replication clients to confirm
// what they were sent; "immediate" is a crash, followed by recovery.
func (s *Server) Restart(ctx context.Context, mode string) error {
	signal, ok := map[string]os.Signal{"fast": syscall.SIGINT, "immediate": syscall.SIGQUIT}[mode]
	if !ok {
		return fmt.Errorf("unknown shutdown mode %q; use fast or immediate", mode)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped {
		return errors.New("the server has been stopped and removed")
	}
	if err := s.running.end(ctx, signal); err != nil {
		return fmt.Errorf("shut postgres down: %w", err)
	}
	return s.launch(ctx)
}

// Stop ends the server at once and removes its files. Later calls do nothing.
func (s *Server) Stop() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped {
		return nil
	}
	s.stopped = true
	var err error
	if s.running != nil {
		ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
		defer cancel()
		if err = s.running.end(ctx, syscall.SIGQUIT); errors.Is(err, context.DeadlineExceeded) {
			err = s.running.end(context.Background(), syscall.SIGKILL)
		}
	}
	return errors.Join(err, os.RemoveAll(s.dir), s.watchdog.Close())
}
