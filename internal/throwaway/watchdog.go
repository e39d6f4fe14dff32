// Package throwaway is what servers that live only as long as their starter have in common.
package throwaway

import (
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strconv"
	"syscall"
	"time"
)

// watchdogScript remembers the last target it is sent. Its input ends when our process
// does, however that happens; it then signals that target and removes the folder. Unlike
// a parent-death signal, this works on macOS and tidies up.
const watchdogScript = `
trap '' HUP INT TERM
target=
while read -r line; do target=$line; done
if [ -n "$target" ] && kill "-$2" "$target"; then
	tries=0
	while [ $((tries += 1)) -le "$3" ] && kill -0 "${target#-}"; do sleep 0.1; done
fi
rm -rf "$1"
`

// Watchdog ends a server and removes its folder if this process dies first.
type Watchdog struct {
	cmd   *exec.Cmd
	input io.WriteCloser
}

// StartWatchdog takes the name of the signal that ends the server, such as QUIT, and how
// long to wait for that before removing dir.
func StartWatchdog(dir, signal string, patience time.Duration) (*Watchdog, error) {
	tries := strconv.Itoa(int(patience / (100 * time.Millisecond)))
	cmd := exec.Command("/bin/sh", "-c", watchdogScript, "tidemark-watchdog", dir, signal, tries)
	cmd.Dir, cmd.SysProcAttr = "/", &syscall.SysProcAttr{Setpgid: true}
	input, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("start the server's watchdog: %w", err)
	}
	return &Watchdog{cmd: cmd, input: input}, nil
}

// Watch takes a process's id, or its negative for that process's whole group.
func (w *Watchdog) Watch(target int) error {
	_, err := fmt.Fprintln(w.input, target)
	return err
}

// Forget must follow the watched process's end, because its id will be reused.
func (w *Watchdog) Forget() error {
	_, err := fmt.Fprintln(w.input)
	return err
}

// Close has the watchdog do its work now, and waits for it.
func (w *Watchdog) Close() error {
	if err := errors.Join(w.input.Close(), w.cmd.Wait()); err != nil {
		return fmt.Errorf("the server's watchdog: %w", err)
	}
	return nil
}
