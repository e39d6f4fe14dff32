package throwaway

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
)

const (
	// Ports come from below the range of outgoing connections, one of which
	// could otherwise take the port during a restart.
	firstPort, lastPort = 20000, 32767
	portAttempts        = 100
)

// ErrPortTaken is for a launch to return if another process took its port first.
var ErrPortTaken = errors.New("the port is taken")

// OnFreePort calls launch with free loopback ports, until one is not taken meanwhile.
func OnFreePort(launch func(port int) error) (err error) {
	for range portAttempts {
		port := firstPort + rand.IntN(lastPort-firstPort+1)
		var probe net.Listener
		if probe, err = net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port)); err != nil {
			continue
		}
		if err := probe.Close(); err != nil {
			return err
		}
		if err = launch(port); !errors.Is(err, ErrPortTaken) {
			return err
		}
	}
	return fmt.Errorf("find a free port: %w", err)
}
