package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/kafkaserver"
)

// lab holds one case's files and servers, so that no case inherits another's load.
type lab struct {
	options
	dir      string
	bus      string
	cleanups []func() error
}

func runCase(ctx context.Context, opts options, c benchCase) (_ []row, err error) {
	l := &lab{options: opts, bus: "embedded"}
	if l.dir, err = os.MkdirTemp("", "tidemark-bench-"); err != nil {
		return nil, err
	}
	l.atEnd(func() error { return os.RemoveAll(l.dir) })
	defer func() {
		for _, cleanup := range slices.Backward(l.cleanups) {
			err = errors.Join(err, cleanup())
		}
	}()
	if opts.kafka {
		broker, err := kafkaserver.Start(ctx, kafkaserver.Options{})
		if err != nil {
			return nil, err
		}
		l.atEnd(broker.Stop)
		l.bus = "kafka://" + broker.Addr
	}
	return c.run(ctx, l)
}

func (l *lab) atEnd(cleanup func() error) { l.cleanups = append(l.cleanups, cleanup) }

func (l *lab) path(name string) string { return filepath.Join(l.dir, name) }

// inTurn runs contenders one after another. Who goes first changes with each run,
// so that neither always finds the caches as the other left them.
func inTurn(run int, contenders ...func() error) error {
	for i := range contenders {
		if err := contenders[(run+i)%len(contenders)](); err != nil {
			return err
		}
	}
	return nil
}

// folderSize adds up the lengths of the files under dir.
func folderSize(dir string) (size int64, err error) {
	err = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			size += info.Size()
		}
		return err
	})
	return size, err
}
