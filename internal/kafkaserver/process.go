package kafkaserver

import (
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"syscall"
)

// tether runs its arguments, and kills their process group when standard input
// ends. That happens however the parent dies, on macOS as on Linux.
const tether = `exec 3<&0; (read -r _ <&3; kill -9 0) & exec "$@"`

// process is a child that cannot outlive this process.
type process struct {
	stdin io.Closer
	done  chan struct{}
	err   error // how it exited, once done is closed
}

// spawn starts a command whose output goes to the file at logPath.
func spawn(ctx context.Context, logPath string, command ...string) (_ *process, err error) {
	log, err := os.Create(logPath)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, log.Close()) }()

	cmd := exec.CommandContext(context.WithoutCancel(ctx), "sh", append([]string{"-c", tether, "sh"}, command...)...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &process{stdin: stdin, done: make(chan struct{})}
	go func() {
		p.err = cmd.Wait()
		close(p.done)
	}()
	return p, nil
}

// kill ends the process, if it still runs, and waits for it.
func (p *process) kill() error {
	if err := p.stdin.Close(); err != nil && !errors.Is(err, os.ErrClosed) {
		return err
	}
	<-p.done
	return nil
}
