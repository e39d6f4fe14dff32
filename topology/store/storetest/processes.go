package storetest

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/topology/store"
)

// A child is the test binary run again with these variables. It prints a line
// when it is ready, and goes on when its input is closed.
const (
	locationVar = "STORETEST_LOCATION"
	roleVar     = "STORETEST_ROLE" // a racer's number, or stall

	stall      = "stall"
	stalledKey = "a/stalled"
	linePrefix = "storetest: "
)

func runChild(t *testing.T, s store.Store) {
	pause := func() error {
		fmt.Println(linePrefix + "ready")
		_, err := io.Copy(io.Discard, os.Stdin)
		return err
	}
	role := os.Getenv(roleVar)
	if role == stall {
		must(t, s.Create(t.Context(), stalledKey, func(w io.Writer) error {
			if _, err := w.Write(make([]byte, large)); err != nil {
				return err
			}
			return errors.Join(pause(), errors.New("expected to be killed"))
		}))
		return
	}
	racer, err := strconv.Atoi(role)
	must(t, err)
	must(t, pause())
	won, err := race(t.Context(), s, racer)
	must(t, err)
	report, err := json.Marshal(won)
	must(t, err)
	fmt.Println(linePrefix + string(report))
}

type child struct {
	cmd *exec.Cmd
	in  io.Closer
	out *bufio.Scanner
}

// startChild re-enters the named test in a new process, and waits until it is
// ready.
func startChild(t *testing.T, test, location, role string) *child {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(test), "/", "$/^") + "$"
	cmd := exec.CommandContext(t.Context(), self, "-test.run="+pattern)
	cmd.Env = append(os.Environ(), locationVar+"="+location, roleVar+"="+role)
	cmd.Stderr = os.Stderr
	in, err := cmd.StdinPipe()
	must(t, err)
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	c := &child{cmd: cmd, in: in, out: bufio.NewScanner(out)}
	c.line(t)
	return c
}

// line returns the child's next line for us, and logs its others.
func (c *child) line(t *testing.T) string {
	t.Helper()
	for c.out.Scan() {
		if line, ok := strings.CutPrefix(c.out.Text(), linePrefix); ok {
			return line
		}
		t.Log(c.out.Text())
	}
	t.Fatalf("the child ended early: %v", errors.Join(c.out.Err(), c.cmd.Wait()))
	return ""
}

func racingProcesses(t *testing.T, b Backend, test string) {
	location := b.New(t)
	var children [racers]*child
	for racer := range children {
		children[racer] = startChild(t, test, location, strconv.Itoa(racer))
	}
	for _, c := range children {
		must(t, c.in.Close())
	}
	var wins [racers][]int
	for racer, c := range children {
		must(t, json.Unmarshal([]byte(c.line(t)), &wins[racer]))
		must(t, c.cmd.Wait())
	}
	wantOneWinner(t, b.open(t, location), wins)
}

func killedWriter(t *testing.T, b Backend, test string) {
	location := b.New(t)
	c := startChild(t, test, location, stall)
	must(t, c.cmd.Process.Kill())
	if err := c.cmd.Wait(); err == nil {
		t.Fatal("the writer finished before it was killed")
	}
	s := b.open(t, location)
	wantKeys(t, s)
	putAll(t, s, stalledKey)
	wantObject(t, s, stalledKey, []byte(stalledKey))
}
