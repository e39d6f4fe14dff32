package bustest

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/topology/bus"
)

const (
	childPartitions = 2
	targetVariable  = "BUSTEST_TARGET"
	topicVariable   = "BUSTEST_TOPIC"
)

// Main is TestMain for a package that uses StartChild or sets Harness.Target.
func Main(m *testing.M, open func(ctx context.Context, target string) (bus.Bus, error)) {
	target := os.Getenv(targetVariable)
	if target == "" {
		os.Exit(m.Run())
	}
	go func() { // die with the parent
		if _, err := io.Copy(io.Discard, os.Stdin); err != nil {
			fmt.Fprintln(os.Stderr, "child:", err)
		}
		os.Exit(1)
	}()
	ctx := context.Background()
	b, err := open(ctx, target)
	if err == nil {
		err = runChild(ctx, b, os.Getenv(topicVariable))
	}
	fmt.Fprintln(os.Stderr, "child:", err)
	os.Exit(1)
}

// StartChild starts a process that ensures a topic of two partitions, joins the
// group of the same name, and publishes "0", "1" and so on to partition 0. It
// returns once "0" is acknowledged and a partition claimed, with a function
// that sends SIGKILL.
func StartChild(t *testing.T, target, name string) (kill func()) {
	t.Helper()
	self, err := os.Executable()
	Check(t, err)
	cmd := exec.CommandContext(Context(t), self)
	cmd.Env = append(os.Environ(), targetVariable+"="+target, topicVariable+"="+name)
	cmd.Stderr = os.Stderr
	_, err = cmd.StdinPipe() // open until Wait
	Check(t, err)
	stdout, err := cmd.StdoutPipe()
	Check(t, err)
	Check(t, cmd.Start())
	kill = sync.OnceFunc(func() {
		killed := cmd.Process.Kill()
		if err := cmd.Wait(); cmd.ProcessState.Exited() {
			t.Errorf("the child ended by itself: %v (kill: %v)", err, killed)
		}
	})
	t.Cleanup(kill)
	_, err = bufio.NewReader(stdout).ReadString('\n')
	Check(t, err)
	return kill
}

func runChild(ctx context.Context, b bus.Bus, name string) error {
	topic, err := b.Ensure(ctx, name, childPartitions)
	if err != nil {
		return err
	}
	p, err := b.Produce(ctx, topic)
	if err != nil {
		return err
	}
	if err := p.Send(ctx, 0, nil, []byte("0")); err != nil {
		return err
	}
	if err := p.Flush(ctx); err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() {
		ended <- b.Share(ctx, topic, name, func(ctx context.Context, _ bus.Claim) error {
			fmt.Println("ready")
			<-ctx.Done()
			return nil
		})
	}()
	for n := 1; ; n++ {
		select {
		case err := <-ended:
			return err
		case <-time.After(2 * time.Millisecond):
		}
		if err := p.Send(ctx, 0, nil, []byte(strconv.Itoa(n))); err != nil {
			return err
		}
	}
}
