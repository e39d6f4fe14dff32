// Package archive lays Tidemark's history out in a store, and reads it back:
// parts, hourly objects, baselines, and the small documents that tie them
// together. docs/formats.md gives the bytes and the order of writes.
package archive

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tidemark-backup/tidemark/topology/store"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

// Archive is one source's history in a store. It holds no state, and is safe for
// concurrent use.
type Archive struct {
	store  store.Store
	source string
	// member is set if this is the log of that one tenant.
	member string
	// shard is not 0 if this is a further log of the same tenants.
	shard int
}

// New returns the archive of the named source.
func New(s store.Store, source string) *Archive { return &Archive{store: s, source: source} }

// Tenants lists the tenants that have anything in the store.
func (a *Archive) Tenants(ctx context.Context) ([]string, error) {
	folders, err := a.store.List(ctx, a.tenantsDir())
	if err != nil {
		return nil, err
	}
	var tenants []string
	for _, folder := range folders {
		// Anything else was left by a file manager or a person.
		if name, err := store.Unescape(strings.TrimSuffix(folder, "/")); err == nil && strings.HasSuffix(folder, "/") && !stream.IsShared(name) && (a.member == "" || name == a.member) {
			tenants = append(tenants, name)
		}
	}
	slices.Sort(tenants)
	return tenants, nil
}

func (a *Archive) tenantsDir() string { return "tenants/" + store.Escape(a.source) + "/" }

func (a *Archive) tenantDir(tenant string) string {
	return a.tenantsDir() + store.Escape(tenant) + "/" + a.shardFolder()
}

// Shard returns the archive of one of a source's logs, counted from 0. Each has eras,
// partitions and hourly objects of its own.
func (a *Archive) Shard(n int) *Archive { return &Archive{store: a.store, source: a.source, shard: n} }

func (a *Archive) shardFolder() string {
	if a.shard == 0 {
		return ""
	}
	return fmt.Sprintf("shards/%d/", a.shard)
}

func (a *Archive) eras() series   { return series{a.sourceDir() + "eras/", "", ".json"} }
func (a *Archive) epochs() series { return series{a.sourceDir() + "epochs/", "", ".json"} }
func (a *Archive) holes() series  { return series{a.sourceDir() + "epochs/", "hole_", ".json"} }

func (a *Archive) parts(partition int) series {
	return series{fmt.Sprintf("%spartitions/%d/parts/", a.sourceDir(), partition), "", ".part"}
}

func (a *Archive) rolls(partition int) series {
	return series{fmt.Sprintf("%spartitions/%d/rolls/", a.sourceDir(), partition), "", ".json"}
}

func (a *Archive) logIndexes(tenant string) series {
	return series{a.tenantDir(tenant) + "meta/log/", "", ".json"}
}

func (a *Archive) setsBegun(tenant string) series {
	return series{a.tenantDir(tenant) + "meta/sets/", "begun_", ".json"}
}

func (a *Archive) setsDone(tenant string) series {
	return series{a.tenantDir(tenant) + "meta/sets/", "done_", ".json"}
}

func (a *Archive) setDir(tenant string, set int64) string {
	return fmt.Sprintf("%sbaseline/backup_set_%d/", a.tenantDir(tenant), set)
}

// series is a run of numbered objects in one folder.
type series struct{ dir, prefix, suffix string }

func (s series) key(n int64) string { return fmt.Sprintf("%s%s%012d%s", s.dir, s.prefix, n, s.suffix) }

// list returns the numbers that exist, in order.
func (s series) list(ctx context.Context, in store.Store) ([]int64, error) {
	names, err := in.List(ctx, s.dir)
	var numbers []int64
	for _, name := range names {
		digits := strings.TrimSuffix(strings.TrimPrefix(name, s.prefix), s.suffix)
		if n, err := strconv.ParseInt(digits, 10, 64); err == nil && s.key(n) == s.dir+name {
			numbers = append(numbers, n)
		}
	}
	return numbers, err
}

// last returns the highest number, or 0.
func (s series) last(ctx context.Context, in store.Store) (int64, error) {
	numbers, err := s.list(ctx, in)
	if len(numbers) == 0 {
		return 0, err
	}
	return numbers[len(numbers)-1], err
}

// deleteBelow removes the objects numbered less than n.
func (s series) deleteBelow(ctx context.Context, in store.Store, n int64) error {
	numbers, err := s.list(ctx, in)
	for _, old := range numbers {
		if err == nil && old < n {
			err = in.Delete(ctx, s.key(old))
		}
	}
	return err
}
