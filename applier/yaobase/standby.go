package yaobase

import (
	"cmp"
	"context"
	"fmt"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

// standby uses its server's connections.
type standby struct {
	server    *server
	name, job string
	mapping   schemas.Mapping
	// tables is keyed by the catalog's ids, and own by the standby's.
	tables, own map[int64]*table
}

// MySQL has no ids, so a table's is made from the tenant's, and a column keeps its own.
const mysqlIDOffset, mysqlVersion = 1_000_000, 1

func (s *server) Open(ctx context.Context, name string, catalog *schemas.Catalog, _ int) (applier.Standby, error) {
	h, err := s.look(ctx, name)
	switch {
	case err != nil:
		return nil, err
	case !h.ours:
		return nil, errForeign(name)
	case h.state != creating && h.state != ready && h.state != promoting:
		return nil, h.state.refusal(name)
	}
	tables, err := s.tablesOf(ctx, name, h, catalog)
	if err != nil {
		return nil, err
	}
	if h.state == creating {
		if err := s.build(ctx, name, h.job, tables); err != nil {
			return nil, err
		}
	}
	b := &standby{server: s, name: name, job: h.job, tables: map[int64]*table{}, own: map[int64]*table{}}
	return b, b.mapTables(ctx, tables)
}

// tablesOf gives the tables the zone that their instants are in. MySQL's are in whichever
// the standby was made with.
func (s *server) tablesOf(ctx context.Context, name string, h holding, catalog *schemas.Catalog) ([]*table, error) {
	values := sqlserver.Values{Dialect: s.Dialect, Zone: s.Zone}
	err := s.CheckZone(ctx)
	if err == nil && h.zone != s.Zone.String() {
		if s.yaoBase() {
			return nil, fault.New(fault.Usage, "standby %q was made with time_zone=%s; give the same in the URL, or discard it and restore again", name, h.zone)
		}
		values.Zone, err = sqlserver.LoadZone(h.zone)
	}
	if err != nil {
		return nil, err
	}
	return newTables(values, name, catalog)
}

// mapTables reads the ids anew, since a bypass load changes them. What is missing is left
// for CheckSchema to report.
func (b *standby) mapTables(ctx context.Context, tables []*table) error {
	s := b.server
	entries, err := s.Entries(ctx, b.name)
	if err != nil {
		return err
	}
	b.mapping = schemas.Mapping{Standby: b.name, Tables: map[int64]schemas.TableMapping{}}
	for _, t := range tables {
		m := schemas.TableMapping{ID: t.ID + mysqlIDOffset, Columns: map[int32]int32{}, SourceVersion: t.SchemaVersion, Version: mysqlVersion}
		var found shape
		if e, exists := entries[t.Name]; exists && s.yaoBase() {
			m.ID, m.Version = e.ID, e.Version
			if found, err = s.describe(ctx, b.name, e); err != nil {
				return err
			}
		}
		for _, c := range t.Columns {
			m.Columns[c.ID] = cmp.Or(found.columns[c.Name].id, c.ID)
		}
		t.at = map[int32]int{}
		for at, c := range t.stored {
			t.at[m.Columns[c.ID]] = at
		}
		b.mapping.Tables[t.ID], b.tables[t.ID], b.own[m.ID] = m, t, t
	}
	return nil
}

func (b *standby) Close() error { return nil }

func (b *standby) Mapping() *schemas.Mapping { return &b.mapping }

func (b *standby) find(among map[int64]*table, id int64) (*table, error) {
	if t := among[id]; t != nil {
		return t, nil
	}
	return nil, fault.New(fault.Damage, "standby %q has no table %d; run `tidemark check`", b.name, id)
}

// Build has nothing to do: a table comes with its key, and indexes wait for promotion.
func (b *standby) Build(context.Context, *schemas.Object) error { return nil }

// record refuses a standby that is no longer this one.
func (b *standby) record(ctx context.Context, on sqlserver.Session, locking string) (record, error) {
	r, err := b.server.readRecord(ctx, on, b.name, locking)
	if err == nil && r.job != b.job {
		err = fault.New(fault.Unsafe, "standby %q has been discarded or replaced meanwhile; look at it, and try again", b.name)
	}
	return r, err
}

// writable also takes the name, and refuses a standby that promotion has reached.
func (b *standby) writable(ctx context.Context) (record, error) {
	if _, err := b.server.lease(ctx, b.name); err != nil {
		return record{}, err
	}
	r, err := b.record(ctx, b.server.Session, "")
	if err == nil && r.state != ready {
		err = r.state.refusal(b.name)
	}
	return r, err
}

func (b *standby) Checkpoint(ctx context.Context) (applier.Checkpoint, error) {
	// The lock waits out a commit that a lost connection left under way.
	tx, err := b.server.Begin(ctx)
	if err != nil {
		return applier.Checkpoint{}, err
	}
	defer tx.Rollback(ctx)
	r, err := b.record(ctx, tx.Session, forUpdate)
	return r.checkpoint, err
}

func (b *standby) amend(ctx context.Context, assignments ...string) error {
	if _, err := b.writable(ctx); err != nil {
		return err
	}
	if err := b.server.transact(ctx, b.name, b.server.amend(b.name, assignments...)); err != nil {
		return fmt.Errorf("update the record of standby %q: %w", b.name, err)
	}
	return nil
}

func (b *standby) Aim(ctx context.Context, goal string) error {
	return b.amend(ctx, `"goal" = `+sqlserver.Literal(goal), `"settled" = 0`)
}

func (b *standby) Finish(ctx context.Context, _ schemas.Counters) error {
	return b.amend(ctx, `"settled" = 1`)
}

var _ interface {
	applier.Piecewise
	applier.Bypassed
} = (*standby)(nil)
