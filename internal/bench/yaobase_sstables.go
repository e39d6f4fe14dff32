package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

const (
	sstableCount = 4
	sstableRows  = 1_000_000 // about 230 MiB, near a DataServer's own limit for a tablet
	newTableID   = 20001
)

// sstables is one version of one table.
type sstables struct {
	*lab
	cluster      *cluster.Cluster
	table        int64
	paths        []string
	bytes        int64
	rowChecksums []uint64
}

func (l *lab) yaobaseSite(name string, c *cluster.Cluster) (site, error) {
	dataDirs, err := json.Marshal(c.DataDirs())
	if err != nil {
		return site{}, err
	}
	return l.newSiteOf(name, fmt.Sprintf("engine: yaobase, app: %q, log_dirs: [%q], data_dirs: %s", cluster.App, c.LogDir(), dataDirs))
}

func yaobaseSSTables(ctx context.Context, l *lab) (rows []row, err error) {
	for _, compressor := range []string{"none", tablewriter.Snappy} {
		s, err := writeSSTables(l, compressor)
		if err != nil {
			return rows, err
		}
		var backup, rewrite, cached, durable samples
		for run := range l.runs {
			log.Printf("run %d", run+1)
			if err := inTurn(run,
				func() error { return s.backup(ctx, fmt.Sprint("backup", len(compressor), "_", run), &backup) },
				func() error { return s.copy(ctx, &cached, &durable) },
				func() error { return s.rewrite(ctx, &rewrite) },
			); err != nil {
				return rows, err
			}
		}
		// The target is for tables as YaoBase makes them by default.
		what, target := fmt.Sprintf("%d SSTables, %s, compressor %s", sstableCount, mebibytes(float64(s.bytes)), compressor), 0.5
		if compressor != "none" {
			target = 0
		}
		rows = append(rows,
			race("Backup of "+what, backup, "`cp`, then fsync", durable, target), race("The same", backup, "`cp` alone", cached, 0),
			race("Their rewriting to a new table id", rewrite, "`cp`, then fsync", durable, target), race("The same", rewrite, "`cp` alone", cached, 0))
	}
	return rows, nil
}

// writeSSTables streams its rows, which the simulated cluster would keep in memory.
func writeSSTables(l *lab, compressor string) (*sstables, error) {
	log.Printf("writing SSTables with compressor %s", compressor)
	c := cluster.New(l.path("cluster_"+compressor), cluster.Options{Compressor: compressor})
	s := &sstables{lab: l, cluster: c}
	s.table = c.CreateTable(tenant, "orders", 1, cluster.Column("id", yaobase.Int), cluster.Column("account", yaobase.Int), cluster.Column("placed", yaobase.Timestamp), cluster.Column("note", yaobase.Varchar))
	version, server := c.Freeze(), c.Servers[0]
	if err := c.Close(); err != nil {
		return nil, err
	}
	random, count := rand.New(rand.NewPCG(1, 2)), int64(l.scaled(sstableRows))
	for n := range int64(sstableCount) {
		spec := tablewriter.SpecOf(c.Table(s.table), version)
		if spec.Compressor, spec.BloomRows = compressor, int(count); n > 0 {
			spec.Start = cluster.Key{cluster.Int(n*count - 1)}
		}
		if n < sstableCount-1 {
			spec.End = cluster.Key{cluster.Int((n+1)*count - 1)}
		}
		tablet, err := server.Add(spec, func(yield func(tablewriter.Row) bool) {
			var note []byte
			for id := n * count; id < (n+1)*count; id++ {
				for note = note[:0]; len(note) < 200; {
					note = fmt.Appendf(note, "item %x shipped from the main warehouse; ", random.Uint64())
				}
				if !yield(tablewriter.Row{cluster.Int(id), cluster.Int(random.Int64N(100_000)), cluster.Of(yaobase.Timestamp, 1.7e15+id*1000), {Type: yaobase.Varchar, Bytes: note}}) {
					return
				}
			}
		})
		if err != nil {
			return nil, err
		}
		s.paths, s.bytes = append(s.paths, server.Path(tablet.SSTables[0])), s.bytes+tablet.Size
		s.rowChecksums = append(s.rowChecksums, tablet.RowChecksum)
	}
	return s, server.Publish(version)
}

// settle keeps one contender from paying for what another left to be written.
func settle() { syscall.Sync() }

func (s *sstables) backup(ctx context.Context, name string, times *samples) error {
	site, err := s.yaobaseSite(name, s.cluster)
	if err != nil {
		return err
	}
	settle()
	u, err := site.run(ctx, "backup", tenant)
	if err != nil {
		return err
	}
	*times = append(*times, u.seconds)
	for n, path := range s.paths {
		stored := filepath.Join(site.store(), "tenants", name, tenant, "baseline", "backup_set_1", "tablets", fmt.Sprintf("%d_%06d.sst", s.table, n))
		if _, err := output(ctx, "cmp", path, stored); err != nil {
			return err
		}
	}
	return os.RemoveAll(site.dir)
}

// copy times cp with and without the durability that Tidemark always has.
func (s *sstables) copy(ctx context.Context, cached, durable *samples) error {
	dir := s.path("copies")
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	settle()
	started := time.Now()
	if _, err := (command{program: "cp", args: append(s.paths[:len(s.paths):len(s.paths)], dir)}).run(ctx); err != nil {
		return err
	}
	*cached = append(*cached, time.Since(started).Seconds())
	for _, path := range s.paths {
		f, err := os.Open(filepath.Join(dir, filepath.Base(path)))
		if err != nil {
			return err
		}
		if err := errors.Join(f.Sync(), f.Close()); err != nil {
			return err
		}
	}
	*durable = append(*durable, time.Since(started).Seconds())
	return os.RemoveAll(dir)
}

// rewrite takes the files one after another, as cp does.
func (s *sstables) rewrite(ctx context.Context, times *samples) error {
	dir := s.path("rewritten")
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	settle()
	seconds := 0.0
	for _, path := range s.paths {
		u, err := command{program: s.binary, args: []string{"yaobase", "rewrite", "--table-id", fmt.Sprint(newTableID), path, filepath.Join(dir, filepath.Base(path))}}.run(ctx)
		if seconds += u.seconds; err != nil {
			return err
		}
	}
	*times = append(*times, seconds)
	for n, path := range s.paths {
		if err := checkRewritten(filepath.Join(dir, filepath.Base(path)), s.rowChecksums[n]); err != nil {
			return err
		}
	}
	return os.RemoveAll(dir)
}

// checkRewritten reads every row, and holds them to the independent writer's checksum.
func checkRewritten(path string, want uint64) error {
	f, err := sstable.OpenPath(path)
	if err != nil {
		return err
	}
	defer f.Close()
	got, err := f.Verify()
	if err == nil && (got != want || f.TableID != newTableID) {
		err = fmt.Errorf("%s has other rows than its original, or not the new id", path)
	}
	return err
}
