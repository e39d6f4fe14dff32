package nats

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/gofrs/flock"
	"github.com/nats-io/nats-server/v2/server"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

// ErrLocked means that another process has the embedded bus open.
var ErrLocked = errors.New("another process is using the embedded bus")

// host runs the embedded server and owns its directory.
type host struct {
	dir        string
	restarting func() // called between the old server and the new

	mu     sync.Mutex
	lock   *flock.Flock
	server *server.Server // nil after a failed repair
	log    *serverLog
	files  map[string]fs.FileInfo // what must stay in place while the server runs
	closed bool
}

func (h *host) store() string { return filepath.Join(h.dir, "store") }

// start locks the directory and starts the server on what it holds, or else on nothing.
func (h *host) start() error {
	if err := os.MkdirAll(h.dir, 0o700); err != nil {
		return fault.New(fault.Usage, "create the embedded bus: %w; use a directory that this user can write", err)
	}
	h.lock = flock.New(filepath.Join(h.dir, "lock"), flock.SetPermissions(0o600))
	switch locked, err := h.lock.TryLock(); {
	case err != nil:
		return fault.New(fault.Usage, "lock the embedded bus: %w; use a local directory that this user can write", err)
	case !locked:
		return fmt.Errorf("%w in %s; stop it, or use an external bus, which processes can share", ErrLocked, h.dir)
	}
	damage := h.boot()
	if damage == nil {
		return nil
	}
	slog.Warn("the embedded bus's files are unusable; starting it empty", "dir", h.dir, "cause", damage)
	h.shutdown()
	err := os.RemoveAll(h.store())
	if err == nil {
		err = h.boot()
	}
	if err != nil {
		return errors.Join(fmt.Errorf("start the embedded bus in %s: %w", h.dir, err), h.stop())
	}
	return nil
}

// boot starts the server, and fails unless it recovered every stream.
func (h *host) boot() (err error) {
	if err := os.MkdirAll(h.store(), 0o700); err != nil {
		return err
	}
	h.server, err = server.NewServer(&server.Options{
		DontListen: true,
		NoSigs:     true,
		JetStream:  true,
		StoreDir:   h.store(),
		MaxPayload: driver.MaxMessage + packOverhead,
		// Each stream has its own limit, which need not be reserved on the disk.
		JetStreamMaxStore:  1 << 60,
		JetStreamMaxMemory: 1 << 20,
		// The one client is in this process. Cutting it off as slow would help nobody.
		WriteDeadline: time.Minute,
		MaxPending:    1 << 32,
	})
	if err != nil {
		return err
	}
	h.log = new(serverLog)
	h.server.SetLoggerV2(h.log, false, false, false)
	h.server.Start()
	if err := h.log.failure(); err != nil {
		return err
	}
	if !h.server.ReadyForConnections(driver.Patience) || !h.server.JetStreamEnabled() {
		return errors.New("JetStream did not start")
	}
	streams := filepath.Join(h.server.StoreDir(), server.DEFAULT_GLOBAL_ACCOUNT, "streams")
	stored, err := os.ReadDir(streams)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if recovered := h.server.GlobalAccount().JetStreamUsage().Streams; recovered != len(stored) {
		return fmt.Errorf("%d of %d streams could be read", recovered, len(stored))
	}
	h.files = map[string]fs.FileInfo{}
	for _, path := range []string{h.lock.Path(), h.server.StoreDir()} {
		if h.files[path], err = os.Stat(path); err != nil {
			return err
		}
	}
	return nil
}

// repair restarts the server if its files were deleted or a write has failed,
// as on a full disk. It recovers from neither by itself.
func (h *host) repair() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return driver.ErrClosed
	}
	if h.server != nil {
		cause := h.check()
		if cause == nil {
			return nil
		}
		slog.Warn("the embedded bus cannot use its files; restarting it", "dir", h.dir, "cause", cause)
		if err := h.stop(); err != nil {
			return err
		}
	}
	h.restarting()
	return h.start()
}

func (h *host) check() error {
	for path, before := range h.files {
		now, err := os.Stat(path)
		if err != nil {
			return err
		}
		if !os.SameFile(before, now) {
			return fmt.Errorf("%s was replaced", path)
		}
	}
	return h.log.failure()
}

// InProcessConn connects to whichever server now runs, so that the client
// reconnects after a repair.
func (h *host) InProcessConn() (net.Conn, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.server == nil {
		return nil, errors.New("the embedded bus is not running")
	}
	return h.server.InProcessConn()
}

func (h *host) close() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
	return h.stop()
}

func (h *host) stop() error {
	h.shutdown()
	return h.lock.Unlock()
}

func (h *host) shutdown() {
	if h.server != nil {
		h.server.Shutdown()
		h.server.WaitForShutdown()
		h.server = nil
	}
}
