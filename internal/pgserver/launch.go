package pgserver

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/throwaway"
)

const startTimeout = 5 * time.Minute // crash recovery on a busy machine

// launch starts the server and waits until it accepts connections.
func (s *Server) launch(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	if err := s.spawn("postgres", "-D", s.dataDir(), "-p", strconv.Itoa(s.Port)); err != nil {
		return err
	}
	for {
		if ready, err := s.ready(); ready || err != nil {
			return err
		}
		select {
		case <-time.After(5 * time.Millisecond):
		case <-ctx.Done():
			return fmt.Errorf("wait for postgres: %w:\n%s", ctx.Err(), s.lastWords())
		case <-s.running.done:
			words := s.lastWords()
			if strings.Contains(words, "Address already in use") {
				return fmt.Errorf("postgres on %s: %w", s.address(), throwaway.ErrPortTaken)
			}
			return fmt.Errorf("postgres ended while starting:\n%s", words)
		}
	}
}

// ready reads the status line of postmaster.pid, as pg_ctl does. Unlike a trial
// connection, it cannot mistake another server on the port for ours.
func (s *Server) ready() (bool, error) {
	const pidLine, statusLine = 0, 7
	text, err := os.ReadFile(filepath.Join(s.dataDir(), "postmaster.pid"))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	lines := strings.Split(string(text), "\n")
	return len(lines) > statusLine &&
		lines[pidLine] == strconv.Itoa(s.running.os.Pid) &&
		strings.TrimSpace(lines[statusLine]) == "ready", err
}
