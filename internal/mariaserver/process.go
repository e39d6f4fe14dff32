package mariaserver

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// process is a run of the installer or of the server, in a process group of its own.
type process struct {
	pid int

	done              chan struct{} // closed once the fields below are set
	exitErr, watchErr error
}

// spawn starts a program under the watchdog, as s.running, with an empty log.
func (s *Server) spawn(program string, args []string) error {
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		return err
	}
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = s.dir, log, log, &syscall.SysProcAttr{Setpgid: true}
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "MYSQL") || strings.HasPrefix(v, "MARIADB") })
	cmd.Env = append(cmd.Env, "LC_ALL=C", "TZ=UTC", "HOME="+s.dir, "TMPDIR="+s.dir)
	if err := cmd.Start(); err != nil {
		return errors.Join(err, log.Close())
	}
	p := &process{pid: cmd.Process.Pid, done: make(chan struct{})}
	_, err = fmt.Fprintln(s.watchdog.input, p.pid)
	go func() {
		p.exitErr = cmd.Wait()
		_, p.watchErr = fmt.Fprintln(s.watchdog.input) // The id will be reused.
		close(p.done)
	}()
	s.running = p
	return errors.Join(err, log.Close())
}

func (p *process) kill() error {
	select {
	case <-p.done:
	default:
		if err := syscall.Kill(-p.pid, syscall.SIGKILL); err != nil && !errors.Is(err, syscall.ESRCH) {
			return err
		}
		<-p.done
	}
	return p.watchErr
}

// lastWords returns the end of what the latest process printed.
func (s *Server) lastWords() string {
	log, err := os.ReadFile(filepath.Join(s.dir, "log"))
	if err != nil {
		return err.Error()
	}
	return strings.TrimSpace(string(log[max(0, len(log)-2000):]))
}

// watchdogScript remembers the last process group it is sent. Its input ends when our
// process does, however that happens; it then ends that group and removes the folder.
const watchdogScript = `
trap '' HUP INT TERM
pid=
while read -r line; do pid=$line; done
if [ -n "$pid" ] && kill -KILL "-$pid"; then
	tries=0
	while [ $((tries += 1)) -le 20 ] && kill -0 "$pid"; do sleep 0.1; done
fi
rm -rf "$1"
`

type watchdog struct {
	cmd   *exec.Cmd
	input io.WriteCloser
}

func startWatchdog(dir string) (*watchdog, error) {
	cmd := exec.Command("/bin/sh", "-c", watchdogScript, "tidemark-maria-watchdog", dir)
	cmd.Dir, cmd.SysProcAttr = "/", &syscall.SysProcAttr{Setpgid: true}
	input, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("start the server's watchdog: %w", err)
	}
	return &watchdog{cmd: cmd, input: input}, nil
}

func (w *watchdog) close() error { return errors.Join(w.input.Close(), w.cmd.Wait()) }
