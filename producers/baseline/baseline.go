// Package baseline copies a snapshot into a backup set, a tablet at a time. It
// is the same for every engine, and leaves scheduling to its caller.
package baseline

import (
	"context"
	"fmt"
	"io"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/row"
	"github.com/tidemark-backup/tidemark/topology/archive"
)

// Options shape a baseline's tablets.
type Options struct {
	Compression string
	TabletSize  int64
}

// Copy is one snapshot on its way into one set.
type Copy struct {
	// Ranges are the pieces of work. Different ones may be copied concurrently.
	Ranges []*Range
	// Bytes estimates the size of all rows.
	Bytes int64

	snapshot    producers.Snapshot
	set         *archive.Set
	compression string
}

// Range is one tablet to be.
type Range struct {
	// Name is unique in the set, and safe in an object's key.
	Name string
	// Bytes is the range's share of Copy.Bytes.
	Bytes int64

	table  int64
	bounds schemas.Range
	tablet *schemas.Tablet
	digest schemas.Digest
}

// Plan splits every table of a snapshot into ranges.
func Plan(snapshot producers.Snapshot, set *archive.Set, opts Options) *Copy {
	c := &Copy{snapshot: snapshot, set: set, compression: opts.Compression}
	for _, table := range snapshot.Catalog().Tables {
		ranges, bytes := snapshot.Split(table.ID, opts.TabletSize)
		c.Bytes += bytes
		for i, bounds := range ranges {
			c.Ranges = append(c.Ranges, &Range{
				Name: fmt.Sprintf("%d_%06d", table.ID, i), Bytes: bytes / int64(len(ranges)), table: table.ID, bounds: bounds,
			})
		}
	}
	return c
}

// Run stores one range. After a failure it may be run again, alone.
func (c *Copy) Run(ctx context.Context, r *Range) error {
	r.tablet = nil // Writing removes what an earlier run stored.
	if files, ok := c.snapshot.(producers.Files); ok {
		return files.Copy(ctx, r.table, r.bounds, func(f producers.File) error { return c.keep(ctx, r, f) })
	}
	var digest schemas.Digest
	var length int64
	tablet, err := c.set.WriteTablet(ctx, r.Name, c.compression, func(w io.Writer) error {
		return c.snapshot.Read(ctx, r.table, r.bounds, io.MultiWriter(w, &row.Lines{Visit: func(line []byte) error {
			digest.Add(line)
			length += int64(len(line)) + 1
			return nil
		}}))
	})
	if err != nil {
		return err
	}
	tablet.Range, tablet.Rows, tablet.RawLength = r.bounds, digest.Rows, length
	r.tablet, r.digest = &tablet, digest
	return nil
}

func (c *Copy) keep(ctx context.Context, r *Range, f producers.File) (err error) {
	tablet := schemas.Tablet{Range: r.bounds, Format: f.Format, Rows: f.Rows, Origin: f.Origin}
	if f.Format != schemas.TabletEmpty {
		if tablet.Blob, err = c.set.WriteFile(ctx, r.Name, f.Format, f.Origin, f.Write); err != nil {
			return err
		}
	}
	tablet.RawLength = tablet.Length
	r.tablet, r.digest = &tablet, schemas.Digest{Rows: f.Rows}
	return nil
}

// Commit adds the tables to m and writes it, but only if the stored ranges cover
// every table from end to end.
func (c *Copy) Commit(ctx context.Context, m *schemas.Manifest) error {
	stored := map[int64][]*Range{}
	for _, r := range c.Ranges {
		if r.tablet != nil {
			stored[r.table] = append(stored[r.table], r)
		}
	}
	m.Tables = []schemas.TableManifest{}
	for _, table := range c.snapshot.Catalog().Tables {
		entry := schemas.TableManifest{ID: table.ID, Name: table.Name}
		for _, r := range stored[table.ID] {
			entry.Tablets = append(entry.Tablets, *r.tablet)
			entry.Merge(r.digest)
		}
		if !covers(entry.Tablets) {
			return fmt.Errorf("the stored ranges do not cover table %q", table.Name)
		}
		m.Tables = append(m.Tables, entry)
	}
	return c.set.Commit(ctx, m, c.snapshot.Catalog())
}

// covers reports whether tablets run from an open start to an open end, each
// beginning where the one before it stops.
func covers(tablets []schemas.Tablet) bool {
	reached := ""
	for i, t := range tablets {
		if t.Start != reached || i > 0 && reached == "" {
			return false
		}
		reached = t.End
	}
	return len(tablets) > 0 && reached == ""
}
