// Package yaobase reads a YaoBase cluster from its files: one paxos group's commit log,
// and the DataServers' SSTables. It writes nothing there.
package yaobase

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/commitlog"
)

type source struct {
	producers.Spec
	log    commitlog.Log
	covers func(name []byte) bool

	mu sync.Mutex
	// committed is the highest commit point seen, and bad has the SSTables found unsound.
	committed int64
	bad       map[string]bool

	// sure means that the log is known to be the one that was archived.
	sure atomic.Bool
	// timed is the last freeze whose clock had to be searched for.
	timing sync.Mutex
	timed  schemas.Mark

	// checked is how far checkLog has read from the log's start.
	checked atomic.Int64

	versions versionCache
	noted    notedTenants
	scanning sync.Mutex
	scanned  struct {
		seq   int64
		names []string
	}
}

// Open returns the source for one group's log.
func Open(spec producers.Spec) (producers.Source, error) {
	switch {
	case len(spec.LogDirs) == 0 || spec.Notes == nil:
		return nil, fault.New(fault.Usage, "YaoBase is read from its files; configure the source with `engine: yaobase`, app, log_dirs and data_dirs")
	case spec.By != "database" && spec.By != "column":
		return nil, fault.New(fault.Usage, "YaoBase has no tenants by %s; set tenants.by to database or column", spec.By)
	case spec.By == "column" && spec.In == "":
		return nil, fault.New(fault.Usage, "tenants by column need tenants.in; give the database that holds the shared tables")
	}
	s := &source{Spec: spec, log: commitlog.Log{Dir: spec.LogDirs[spec.Shard]}, covers: spec.Filter(), bad: map[string]bool{}}
	if len(spec.CommitPoints) > 0 {
		s.log.CommitPointPath = spec.CommitPoints[spec.Shard]
	}
	return s, nil
}

// name changes with whatever decides which cells are kept.
func (s *source) name() string {
	return fmt.Sprintf("%q group %d of %d, %q %q %q %q", s.App, s.Shard, len(s.LogDirs), s.By, s.Match, s.Column, s.In)
}

func (s *source) Tip(context.Context) (producers.Tip, error) {
	if _, err := os.ReadDir(s.log.Dir); err != nil {
		return producers.Tip{}, unreadable(err)
	}
	point, err := s.log.CommitPoint()
	// The server empties the file before it writes it, and a busy disk can hold it up in between.
	for deadline := time.Now().Add(2 * time.Second); point == 0 && err == nil && time.Now().Before(deadline); {
		point, err = s.log.CommitPoint()
	}
	if err != nil {
		return producers.Tip{}, unreadable(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.committed = max(s.committed, point); s.committed == 0 {
		return producers.Tip{}, fmt.Errorf("nothing says how much of %s is committed; the TransServer keeps that in data/ts_commitlog/commit_point "+
			"under its working directory, so give that file in commit_points if the log is elsewhere", s.log.Dir)
	}
	return producers.Tip{Log: s.name(), Mark: schemas.Mark{Position: schemas.Position{Offset: s.committed - 1}}}, nil
}

// unreadable classes what only the operator can mend.
func unreadable(err error) error {
	if fault.KindOf(err) == fault.Transient && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.ENOTDIR)) {
		return fault.New(fault.Usage, "%w; correct log_dirs and data_dirs, mount them, and let this user read them", err)
	}
	return err
}

// Tenants has those of the newest version, whose baselines are there to be had, and
// those that the tap has met since.
func (s *source) Tenants(ctx context.Context) ([]string, error) {
	v, err := s.version(ctx)
	if err != nil {
		return nil, err
	}
	names := slices.Collect(maps.Keys(v.holdings))
	if s.Column != "" {
		if names, err = s.sharedTenants(ctx, v); err != nil {
			return nil, err
		}
	}
	met, err := s.metTenants(ctx, v.Seq)
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(names, met)))), err
}

func (s *source) condemn(path string, cause error) {
	s.Log.Warn("a replica of a tablet cannot be used", "source", s.Name, "cause", cause)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bad[path] = true
}

func (s *source) badFiles() map[string]bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.bad)
}

// Rejoin forgets what was noted of the log, which may have been another cluster's.
func (s *source) Rejoin(ctx context.Context) error {
	s.mu.Lock()
	s.committed = 0
	s.mu.Unlock()
	s.versions.forget()
	if _, err := s.Start(ctx); err != nil {
		return err
	}
	defer s.versions.forget()
	return s.deleteNotes(ctx, func(string) bool { return true })
}

func (s *source) Survey(context.Context) (string, []string, error) {
	return "", nil, fault.New(fault.Usage, "a YaoBase source cannot be described from a URL; write its configuration by hand")
}

// There is nothing to install, and any number of stores may read the same files.

func (s *source) Setup(context.Context, producers.Install) ([]string, error) { return []string{}, nil }
func (s *source) Teardown(context.Context, producers.Install) ([]string, error) {
	return []string{}, nil
}
func (s *source) Reader(context.Context) (int64, error)  { return 0, nil }
func (s *source) SetReader(context.Context, int64) error { return nil }
func (s *source) Close()                                 {}
