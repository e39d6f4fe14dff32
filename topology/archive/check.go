package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
	"github.com/tidemark-backup/tidemark/topology/store"
)

// Checked is the outcome of Check.
type Checked struct {
	Objects int      `json:"objects"`
	Bytes   int64    `json:"bytes"`
	Damage  []string `json:"damage"`
}

type checker struct {
	*Archive
	Checked
	progress func(bytes int64)
}

// note records one object's outcome. It passes on only errors that are not
// damage, which end the check.
func (c *checker) note(length int64, err error) error {
	c.Objects++
	c.Bytes += length
	c.progress(length)
	if fault.KindOf(err) != fault.Damage {
		return err
	}
	if !slices.Contains(c.Damage, err.Error()) {
		c.Damage = append(c.Damage, err.Error())
	}
	return nil
}

// Check reads every object that the source's history refers to, and lists the
// damaged and missing ones. It may run beside an archiver.
func (a *Archive) Check(ctx context.Context, progress func(bytes int64)) (Checked, error) {
	c := &checker{Archive: a, progress: progress}
	id, err := a.Identity(ctx)
	if errors.Is(err, ErrEmpty) {
		return c.Checked, nil
	}
	if err = c.note(0, err); err == nil {
		err = c.checkEras(ctx)
	}
	for partition := range id.Partitions {
		if err == nil {
			err = c.checkPartition(ctx, partition)
		}
	}
	if err != nil {
		return c.Checked, err
	}
	tenants, err := a.Tenants(ctx)
	for _, tenant := range tenants {
		if err == nil {
			err = c.checkBaselines(ctx, tenant)
		}
	}
	return c.Checked, err
}

func (c *checker) checkEras(ctx context.Context) error {
	last, err := c.eras().last(ctx, c.store)
	for n := int32(1); err == nil && int64(n) <= last; n++ {
		_, err = c.Era(ctx, n)
		err = c.note(0, err)
	}
	return err
}

func (c *checker) checkPartition(ctx context.Context, partition int) error {
	head, err := c.Head(ctx, partition)
	if err != nil {
		return c.note(0, err)
	}
	// A sealed part outlives its roll, so without any part the newest are lost too.
	if newest, err := c.parts(partition).last(ctx, c.store); err != nil {
		return err
	} else if newest < head.roll.Through {
		if err := c.note(0, missing(c.parts(partition).key(head.roll.Through))); err != nil {
			return err
		}
	}
	for n := head.roll.Through + 1; n <= head.Last.Number; n++ {
		length, err := c.checkPart(ctx, partition, n)
		if fault.KindOf(err) == fault.Damage && errors.Is(c.stillNewest(ctx, partition, head.roll), store.ErrNotFound) {
			return c.checkPartition(ctx, partition)
		}
		if err := c.note(length, err); err != nil {
			return err
		}
	}
	for _, tenant := range slices.Sorted(maps.Keys(head.roll.Tenants)) {
		for n := head.roll.Tenants[tenant].Index; n > 0; {
			index, err := c.readLogIndex(ctx, tenant, n)
			if err == nil {
				err = c.readSegment(ctx, segment{object: &index.Object}, decodeAll)
			}
			if err := c.note(index.Object.Length, err); err != nil {
				return err
			}
			n = index.Previous
		}
	}
	return nil
}

func (c *checker) checkPart(ctx context.Context, partition int, n int64) (length int64, err error) {
	part, err := c.readPart(ctx, partition, n)
	if err != nil {
		return 0, err
	}
	for _, s := range part.Sections {
		length += s.Length
		err = errors.Join(err, c.readSection(ctx, s, decodeAll))
	}
	return length, err
}

func decodeAll(b schemas.Block) error {
	return b.Each(func(*schemas.Transaction) error { return nil })
}

func (c *checker) checkBaselines(ctx context.Context, tenant string) error {
	baselines, err := c.Baselines(ctx, tenant)
	if err := c.note(0, err); err != nil {
		return err
	}
	// Sets share tablets, and each is read once.
	digests := map[schemas.Blob]schemas.Digest{}
	for _, b := range baselines {
		m, err := c.Manifest(ctx, tenant, b.Set)
		if err := c.note(0, err); err != nil {
			return err
		} else if m == nil {
			continue
		}
		_, err = c.Catalog(ctx, m)
		err = c.note(m.Catalog.Length, err)
		for _, table := range m.Tables {
			if err == nil {
				err = c.checkTable(ctx, m, table, digests)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) checkTable(ctx context.Context, m *schemas.Manifest, table schemas.TableManifest, digests map[schemas.Blob]schemas.Digest) error {
	var total schemas.Digest
	sound := true
	for _, t := range table.Tablets {
		d, seen := digests[t.Blob]
		if !seen && t.Format != schemas.TabletEmpty {
			var err error
			if t.Origin != "" {
				err = c.CheckBlob(ctx, t.Blob)
			} else {
				err = c.ReadTablet(ctx, t, func(r io.Reader) error {
					_, err := io.Copy(row.Digester(&d), r)
					return err
				})
			}
			if err == nil {
				digests[t.Blob] = d
			}
			sound = sound && err == nil
			if err := c.note(t.Length, err); err != nil {
				return err
			}
		}
		total.Merge(d)
	}
	if sound && table.Digested() && total != table.Digest {
		return c.note(0, damaged(c.setDir(m.Tenant, m.Set), fmt.Sprintf("the rows of table %q do not have the manifest's digest", table.Name)))
	}
	return nil
}
