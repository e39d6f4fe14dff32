package pgserver

import (
	"fmt"
	"io"
	"os/exec"
	"syscall"
)

// watchdogScript remembers the last process id it is sent. Its input ends when
// our process does, however that happens; it then ends that process and removes
// the folder. Unlike a parent-death signal, this works on macOS and tidies up.
const watchdogScript = `
trap '' HUP INT TERM
pid=
while read -r line; do pid=$line; done
if [ -n "$pid" ] && kill -QUIT "$pid"; then
	tries=0
	while [ $((tries += 1)) -le 100 ] && kill -0 "$pid"; do sleep 0.1; done
fi
rm -rf "$1"
`

type watchdog struct {
	cmd   *exec.Cmd
	input io.WriteCloser
}

func startWatchdog(dir string) (*watchdog, error) {
	cmd := exec.Command("/bin/sh", "-c", watchdogScript, "tidemark-pg-watchdog", dir)
	cmd.Dir = "/"
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	input, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("start the server's watchdog: %w", err)
	}
	return &watchdog{cmd: cmd, input: input}, nil
}

func (w *watchdog) watch(pid int) error {
	_, err := fmt.Fprintln(w.input, pid)
	return err
}

// forget must follow the watched process's end, because its id will be reused.
func (w *watchdog) forget() error {
	_, err := fmt.Fprintln(w.input)
	return err
}

func (w *watchdog) close() error {
	if err := w.input.Close(); err != nil {
		return err
	}
	if err := w.cmd.Wait(); err != nil {
		return fmt.Errorf("the server's watchdog: %w", err)
	}
	return nil
}
