package yaobase

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	yb "github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/commitlog"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

// version is a merged version of the data, tied to its freeze.
type version struct {
	freeze
	listing  *sstable.Listing
	holdings map[string]holding
	// incomplete has the tenants whose tablets leave a gap.
	incomplete []string
	// passedOver says why each newer version will not do, and down why each DataServer
	// that was left out cannot be read.
	passedOver []string
	down       []error

	source  *source
	looking sync.Mutex
	dropped map[stray]schemas.Mark
}

// drops reads the log only the first time, and only if it is asked.
func (v *version) drops(ctx context.Context) (map[stray]schemas.Mark, error) {
	v.looking.Lock()
	defer v.looking.Unlock()
	if v.dropped == nil {
		find := v.source.findDrops
		if v.recycled {
			find = v.source.notedDrops
		}
		found, err := find(ctx, v.freeze)
		if err != nil {
			return nil, err
		}
		v.dropped = found
	}
	return v.dropped, nil
}

// versionCache keeps the search for a version to a tenth of the time, however many
// tenants ask.
type versionCache struct {
	sync.Mutex
	found *version
	until time.Time
}

func (c *versionCache) forget() {
	c.Lock()
	defer c.Unlock()
	c.found = nil
}

func (s *source) version(ctx context.Context) (*version, error) {
	c := &s.versions
	c.Lock()
	defer c.Unlock()
	if started := time.Now(); c.found == nil || started.After(c.until) {
		found, err := s.findVersion(ctx)
		if err != nil {
			return nil, err
		}
		c.found, c.until = found, time.Now().Add(9*time.Since(started))
	}
	return c.found, nil
}

func (s *source) Version(ctx context.Context) (producers.Tip, error) {
	v, err := s.version(ctx)
	if err != nil {
		return producers.Tip{}, err
	}
	return s.tipAt(v.freeze), nil
}

// Start is the freeze of the version that baselines are taken of. If the log no longer
// has that, it is the oldest whose merge is yet to come.
func (s *source) Start(ctx context.Context) (producers.Tip, error) {
	v, err := s.version(ctx)
	if err == nil && !v.recycled {
		return s.placed(ctx, v.freeze)
	} else if err != nil && !errors.Is(err, errNoVersion) {
		return producers.Tip{}, err
	}
	freezes, listErr := s.majorFreezes()
	if listErr != nil {
		return producers.Tip{}, listErr
	}
	dirs, _ := s.dataServers()
	merged, listErr := sstable.Versions(dirs, s.App)
	if listErr != nil {
		return producers.Tip{}, unreadable(listErr)
	}
	var start *freeze
	for _, candidate := range slices.Backward(freezes) {
		if start != nil && len(merged) > 0 && candidate.Frozen.Major < slices.Max(merged) {
			break
		}
		if f, complete, err := s.readFreeze(candidate); err != nil {
			return producers.Tip{}, err
		} else if complete {
			start = &f
		}
	}
	if start == nil {
		return producers.Tip{}, fault.New(fault.Unsafe, "the log in %s has no major freeze to start from; have the cluster make one, and try again", s.log.Dir)
	}
	return s.placed(ctx, *start)
}

var errNoVersion = errors.New("there is no version to take a baseline of")

// findVersion picks the newest version that is complete for every tenant, or else the
// one that is for the most.
func (s *source) findVersion(ctx context.Context) (best *version, err error) {
	dirs, down := s.dataServers()
	if len(dirs) == 0 {
		return nil, errors.Join(down...)
	}
	defer func() {
		if best != nil {
			best.down = append(best.down, down...)
		}
	}()
	numbers, err := sstable.Versions(dirs, s.App)
	if err != nil {
		return nil, unreadable(err)
	}
	inLog, err := s.majorFreezes()
	if err != nil {
		return nil, err
	}
	var passedOver []string
	// A new cluster's log holds all its rows, unless the data directories say otherwise.
	young := len(down) == 0
	for _, number := range slices.Backward(numbers) {
		v, tied, err := s.readVersion(ctx, dirs, inLog, number)
		switch {
		case err != nil:
			return nil, err
		case !tied:
			young = young && len(v.down) == 0 && len(withRows(v.listing)) == 0
			passedOver = append(passedOver, fmt.Sprintf("the log does not have the freeze of version %d", number))
			continue
		case v.Bulk:
			passedOver = append(passedOver, fmt.Sprintf("version %d was frozen for a bulk load, whose rows it may lack", number))
			continue
		}
		if v.passedOver = slices.Clone(passedOver); len(v.incomplete) == 0 {
			return v, nil
		} else if best == nil || len(v.incomplete) < len(best.incomplete) {
			best = v
		}
		passedOver = append(passedOver, fmt.Sprintf("version %d is incomplete, as during a merge", number))
	}
	if young {
		if f, found, err := s.genesis(ctx); err != nil || found {
			return &version{freeze: f, source: s, passedOver: passedOver}, err
		}
	}
	if best != nil {
		return best, nil
	}
	// A freeze that seems to be missing may be a damaged one.
	if err := s.checkLog(ctx, 0); fault.KindOf(err) == fault.Damage {
		return nil, err
	}
	if len(passedOver) == 0 {
		passedOver = []string{"the data directories have no tablet index"}
	}
	return nil, fault.New(fault.Unsafe, "%w: %s; try again after the next major freeze and its merge", errNoVersion, strings.Join(passedOver, ", "))
}

// dataServers leaves out those that cannot be read, as others may have their replicas.
func (s *source) dataServers() (dirs []string, down []error) {
	for _, dir := range s.DataDirs {
		if _, err := sstable.Disks(dir, s.App); err != nil {
			down = append(down, unreadable(err))
		} else {
			dirs = append(dirs, dir)
		}
	}
	return dirs, down
}

// readVersion reports whether the version could be tied to its freeze.
func (s *source) readVersion(ctx context.Context, dirs []string, inLog []commitlog.Freeze, number int64) (v *version, tied bool, err error) {
	v = &version{source: s}
	if v.listing, err = sstable.List(dirs, s.App, number); err != nil && len(dirs) > 1 {
		dirs = slices.DeleteFunc(slices.Clone(dirs), func(dir string) bool {
			_, err := sstable.List([]string{dir}, s.App, number)
			if err != nil {
				v.down = append(v.down, unreadable(err))
			}
			return err != nil
		})
		v.listing, err = sstable.List(dirs, s.App, number)
	}
	if err != nil || len(dirs) == 0 {
		return nil, false, errors.Join(append(v.down, unreadable(err))...)
	}
	if v.freeze, tied, err = s.findFreeze(ctx, inLog, number); err != nil || !tied {
		return v, false, err
	}
	v.holdings = s.divide(v.Schema)
	for _, owner := range slices.Sorted(maps.Keys(v.holdings)) {
		for id, t := range v.holdings[owner] {
			if !s.archives(t) {
				continue
			}
			_, err := v.listing.Cover(id, nil)
			if _, incomplete := errors.AsType[*sstable.IncompleteError](err); !incomplete {
				continue // Any other failure is the tenant's own, and its baseline reports it.
			}
			// A log that cannot be read that far explains nothing. The tap reports why.
			drops, _ := v.drops(ctx)
			if _, dropped := drops[stray{Table: id}]; !dropped {
				v.incomplete = append(v.incomplete, owner)
				break
			}
		}
	}
	if len(v.incomplete) > 0 && len(v.down) > 0 {
		return nil, false, errors.Join(v.down...)
	}
	return v, true, ctx.Err()
}

// withRows lists the users' tables of which a version has rows, or may have.
func withRows(l *sstable.Listing) []int64 {
	return slices.DeleteFunc(l.Tables(), func(id int64) bool {
		cover, err := l.Cover(id, nil)
		return id < yb.FirstUserTable || err == nil && !slices.ContainsFunc(cover, func(c sstable.Choice) bool { return c.Replicas[0].RowCount > 0 })
	})
}
