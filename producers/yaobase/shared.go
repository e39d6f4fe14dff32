package yaobase

import (
	"context"
	"io"
	"maps"
	"slices"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
	yb "github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

// gatherSize is how many bytes of rows are sorted by tenant at a time. A table whose key
// does not start with the tenant gives each a tablet for every such stretch.
const gatherSize = 32 << 20

// ReadShared decodes the rows: a shared table's SSTables hold other tenants' too.
func (s *snapshot) ReadShared(ctx context.Context, table int64, tenants []string, w io.Writer) error {
	gathered, size := map[string][]byte{}, 0
	for _, tenant := range tenants {
		gathered[tenant] = nil
	}
	flush := func() error {
		for _, tenant := range tenants {
			if _, err := w.Write(gathered[tenant]); err != nil {
				return err
			}
			gathered[tenant], size = nil, 0
		}
		return ctx.Err()
	}
	var tenant []byte
	err := s.eachSharedRow(ctx, s.tables[table], func(name []byte) bool {
		_, wanted := gathered[string(name)]
		tenant = name
		return wanted
	}, func(line []byte) error {
		gathered[string(tenant)] = append(append(row.AppendField(gathered[string(tenant)], schemas.Value{Data: tenant}), '\t'), line...)
		if size += len(tenant) + len(line); size >= gatherSize {
			return flush()
		}
		return nil
	})
	if fault.KindOf(err) == fault.NotRestorable {
		return &producers.TenantError{Tenant: string(tenant), Cause: err}
	} else if err != nil {
		return err
	}
	return flush()
}

func (s *snapshot) eachSharedRow(ctx context.Context, t *yb.Table, wanted func(tenant []byte) bool, visit func(line []byte) error) error {
	at := s.tenantKey(t)
	column := t.Column(t.Key[at])
	var tenant []byte
	for _, choice := range s.covers[t.ID] {
		var visitErr error
		err := s.anyReplica(ctx, t, choice, func(path string, f *sstable.File) error {
			if f == nil {
				return nil
			}
			// Rows cannot be taken back, so the replica is proven before the first is given.
			if err := f.Copy(io.Discard); err != nil {
				return err
			}
			visitErr = eachLine(path, f, t, func(key []yb.Value) bool {
				// A key that is null, or that has no text, names no tenant.
				var err error
				tenant, err = column.AppendText(tenant[:0], &key[at], true)
				return err == nil && wanted(spell(tenant))
			}, visit)
			return nil
		})
		if err != nil {
			return err
		} else if visitErr != nil {
			return visitErr
		}
	}
	return nil
}

// sharedTenants scans a version for the tenants of its shared tables, once.
func (s *source) sharedTenants(ctx context.Context, v *version) ([]string, error) {
	s.scanning.Lock()
	defer s.scanning.Unlock()
	if s.scanned.names != nil && s.scanned.seq == v.Seq {
		return s.scanned.names, nil
	}
	snap, err := s.open(ctx, v, producers.Everyone)
	if err != nil {
		return nil, err
	}
	found := map[string]bool{}
	for _, t := range snap.archived() {
		if err := snap.eachSharedRow(ctx, t, func(tenant []byte) bool {
			if !found[string(tenant)] && s.covers(tenant) {
				found[string(tenant)] = true
			}
			return false
		}, nil); err != nil {
			return nil, err
		}
	}
	s.scanned.seq, s.scanned.names = v.Seq, slices.AppendSeq([]string{}, maps.Keys(found))
	return s.scanned.names, nil
}
