package pgserver

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// process is a run of initdb or of the server.
type process struct {
	os       *os.Process
	logStart int64 // where its output begins in the log

	done     chan struct{} // closed once the fields below are set
	exitErr  error
	watchErr error
}

// spawn starts one of PostgreSQL's programs under the watchdog, as s.running.
func (s *Server) spawn(name string, args ...string) error {
	log, err := os.OpenFile(s.logPath(), os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NOFOLLOW, 0o600)
	if err != nil {
		return err
	}
	info, err := log.Stat()
	if err != nil {
		return errors.Join(err, log.Close())
	}
	cmd := s.account.command(context.Background(), s.dir, s.Bin(name), args...)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return errors.Join(fmt.Errorf("start %s: %w", name, err), log.Close())
	}
	err = s.watchdog.Watch(cmd.Process.Pid)
	p := &process{os: cmd.Process, logStart: info.Size(), done: make(chan struct{})}
	go func() {
		p.exitErr = cmd.Wait()
		p.watchErr = s.watchdog.Forget()
		close(p.done)
	}()
	s.running = p
	return errors.Join(err, log.Close())
}

func (p *process) wait(ctx context.Context) error {
	select {
	case <-p.done:
		return p.watchErr
	case <-ctx.Done():
		return ctx.Err()
	}
}

// end signals the process, if it still runs, and waits for it.
func (p *process) end(ctx context.Context, signal os.Signal) error {
	if err := p.os.Signal(signal); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	return p.wait(ctx)
}

func (s *Server) logPath() string { return filepath.Join(s.dir, "log") }

// lastWords returns the end of what the latest process printed, for an error.
func (s *Server) lastWords() string {
	log, err := os.ReadFile(s.logPath())
	if err != nil {
		return err.Error()
	}
	const limit = 2000
	size := int64(len(log))
	return strings.TrimSpace(string(log[max(min(s.running.logStart, size), size-limit):]))
}
