package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// tether runs its arguments, and kills their process group when standard input
// ends, so that nothing outlives a test binary that was killed or timed out.
const tether = `exec 3<&0; (read -r _ <&3; kill -9 0) >/dev/null 2>&1 & exec "$@"`

// process is a running program. It is killed when its test ends.
type process struct {
	t              *testing.T
	name           string
	cmd            *exec.Cmd
	stdout, stderr transcript
	done           chan struct{}
	err            error // of waiting, once done is closed
}

// transcript can be read while it is written.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (s *transcript) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

// spawn hides the developer's own settings from the program, and adds env.
func spawn(t *testing.T, dir string, env []string, program string, args ...string) *process {
	t.Helper()
	p := &process{t: t, name: filepath.Base(program) + " " + strings.Join(args, " "), done: make(chan struct{})}
	p.cmd = exec.Command("sh", append([]string{"-c", tether, "sh", program}, args...)...)
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = dir, &p.stdout, &p.stderr
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	p.cmd.Env = append(slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "PG") || strings.HasPrefix(v, "TIDEMARK_")
	}), "PGHOST="+dir) // So that no default can lead to a server of the machine's.
	p.cmd.Env = append(p.cmd.Env, env...)
	_, err := p.cmd.StdinPipe()
	must(t, err)
	must(t, p.cmd.Start())
	go func() {
		p.err = p.cmd.Wait()
		close(p.done)
	}()
	t.Cleanup(func() { p.kill() })
	return p
}

// result is how a process ended. Its code is -1 if a signal ended it.
type result struct {
	t              *testing.T
	name           string
	code           int
	stdout, stderr string
}

func (r result) String() string {
	return fmt.Sprintf("%s\nexit code %d\nstdout: %s\nstderr: %s", r.name, r.code, tail(r.stdout, 1500), tail(r.stderr, 6000))
}

func tail(s string, most int) string { return s[max(0, len(s)-most):] }

// endsWithin reports whether the process ends before d has passed.
func (p *process) endsWithin(d time.Duration) bool {
	select {
	case <-p.done:
		return true
	case <-time.After(d):
		return false
	}
}

func (p *process) wait() result {
	p.t.Helper()
	hung := !p.endsWithin(patience)
	if hung {
		// A Go program answers with every goroutine's stack.
		p.signal(syscall.SIGQUIT)
		p.endsWithin(5 * time.Second)
		p.t.Fatalf("%s hangs:\n%s", p.name, tail(p.stderr.String(), 200_000))
	}
	if _, exited := errors.AsType[*exec.ExitError](p.err); !exited {
		must(p.t, p.err)
	}
	return result{p.t, p.name, p.cmd.ProcessState.ExitCode(), p.stdout.String(), p.stderr.String()}
}

func (p *process) signal(s os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(s); !errors.Is(err, os.ErrProcessDone) {
		must(p.t, err)
	}
}

func (p *process) kill() result {
	p.t.Helper()
	p.signal(syscall.SIGKILL)
	return p.wait()
}

// wantRunning fails the test if the process has ended.
func (p *process) wantRunning() {
	p.t.Helper()
	select {
	case <-p.done:
		p.t.Fatalf("ended by itself: %s", p.wait())
	default:
	}
}
