package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

// command is a program to measure.
type command struct {
	program string
	args    []string
	env     []string
	stdout  io.Writer // nil discards
}

// usage is what a process cost.
type usage struct {
	seconds, cpuSeconds float64
	// peakRSS is in bytes. Linux starts a child's count at its parent's, so this
	// program must stay small: it streams whatever is large.
	peakRSS int64
}

func (c command) run(ctx context.Context) (usage, error) {
	cmd := exec.CommandContext(ctx, c.program, c.args...)
	cmd.Env = append(slices.DeleteFunc(os.Environ(), tunesContender), c.env...)
	var stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = c.stdout, &stderr
	// A group of its own lets an interrupt end the workers of pg_dump too.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error {
		err := syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		if errors.Is(err, syscall.ESRCH) {
			return os.ErrProcessDone
		}
		return err
	}
	started := time.Now()
	if err := cmd.Run(); err != nil {
		words := bytes.TrimSpace(stderr.Bytes())
		return usage{}, fmt.Errorf("%s %s: %w\n%s", filepath.Base(c.program), c.args[0], err, words[max(0, len(words)-2000):])
	}
	u := usage{seconds: time.Since(started).Seconds(), cpuSeconds: (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds()}
	u.peakRSS = cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss
	if runtime.GOOS != "darwin" {
		u.peakRSS *= 1024
	}
	return u, nil
}

// tunesContender reports whether a variable of the caller's could redirect a
// contender or change its figures.
func tunesContender(variable string) bool {
	return slices.ContainsFunc([]string{"PG", "TIDEMARK_", "GOMEMLIMIT=", "GOGC=", "GOMAXPROCS="}, func(prefix string) bool {
		return strings.HasPrefix(variable, prefix)
	})
}

// output returns what a program prints, trimmed.
func output(ctx context.Context, program string, args ...string) (string, error) {
	var out strings.Builder
	_, err := command{program: program, args: args, stdout: &out}.run(ctx)
	return strings.TrimSpace(out.String()), err
}
