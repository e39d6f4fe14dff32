package main

import (
	"context"
	"errors"
	"io/fs"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
)

// peakPrivateMemory runs work, and returns the most private memory that any one of
// the server's processes was seen to hold, or 0 where the system does not tell.
// Their RSS would count the shared buffers once for each.
func (d database) peakPrivateMemory(ctx context.Context, work func() error) (peak int64, err error) {
	if runtime.GOOS != "linux" {
		return 0, work()
	}
	err = d.connected(ctx, func(conn *pgx.Conn) error {
		var finished atomic.Bool
		sampled := make(chan error, 1)
		go func() {
			sampled <- poll(ctx, 50*time.Millisecond, func() (bool, error) {
				largest, err := largestProcess(ctx, conn)
				peak = max(peak, largest)
				return finished.Load(), err
			})
		}()
		err := work()
		finished.Store(true)
		return errors.Join(err, <-sampled)
	})
	return peak, err
}

func largestProcess(ctx context.Context, conn *pgx.Conn) (largest int64, err error) {
	pids, err := column(ctx, conn, "SELECT pid::text FROM pg_stat_activity")
	if err != nil {
		return 0, err
	}
	for _, pid := range pids {
		size, err := procBytes("/proc/"+pid+"/status", "RssAnon")
		ended := errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ESRCH) || errors.Is(err, errNoField)
		if err != nil && !ended {
			return 0, err
		}
		largest = max(largest, size)
	}
	return largest, nil
}
