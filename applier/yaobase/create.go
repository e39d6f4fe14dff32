package yaobase

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

// Create records the standby first, as DDL cannot be rolled back. If it is cut short,
// the standby has its job: Open or Create finishes it, and Discard removes it.
func (s *server) Create(ctx context.Context, name, job string, catalog *schemas.Catalog, dryRun bool) error {
	tables, err := newTables(sqlserver.Values{Dialect: s.Dialect, Zone: s.Zone}, name, catalog)
	if err == nil {
		err = s.CheckZone(ctx)
	}
	if err != nil || dryRun {
		return err
	}
	if err := s.CheckName(name); err != nil {
		return err
	}
	if kept, err := s.hasBooks(ctx); err != nil {
		return err
	} else if !kept {
		if err := s.openBooks(ctx); err != nil {
			return err
		}
	}
	if _, err := s.lease(ctx, name); err != nil {
		return err
	}
	h, err := s.look(ctx, name)
	switch {
	case err != nil:
	case h.ours && h.job == job && h.state == ready:
		return nil
	case h.ours && h.job == job && h.state == creating:
		return s.build(ctx, name, job, tables)
	case h.ours && (h.state == creating || h.state == discarding):
		err = s.Discard(ctx, name, false)
	case h.exists:
		err = fault.New(fault.Unsafe, "the name %q is taken; give another after --as", name)
	case h.job != "":
		err = s.forget(ctx, name, h.job) // Somebody dropped its database.
	}
	if err == nil {
		err = s.transact(ctx, name, s.newRecord(name, job))
	}
	if err != nil {
		return err
	}
	return s.build(ctx, name, job, tables)
}

// build makes what a recorded standby lacks. If the server will not have it, nothing is left.
func (s *server) build(ctx context.Context, name, job string, tables []*table) error {
	h, err := s.own(ctx, name)
	if err != nil {
		return err
	}
	if !h.exists {
		err = s.define(ctx, name, "CREATE DATABASE "+s.Dialect.Ident(name))
		if sqlserver.Code(err) != 0 {
			// Somebody may just have taken the name, and the record must not claim theirs.
			return errors.Join(fault.New(fault.Usage, "database %q cannot be made: %w", name, err), s.forget(ctx, name, job))
		}
	}
	if err == nil {
		err = s.furnish(ctx, name, job, h.entries, tables)
	}
	if fault.KindOf(err) == fault.Usage {
		err = errors.Join(err, s.Discard(ctx, name, false))
	}
	return err
}

func (s *server) furnish(ctx context.Context, name, job string, entries map[string]sqlserver.Entry, tables []*table) error {
	id, _, err := s.Database(ctx, name)
	if err != nil {
		return err
	}
	records := []string{s.amend(name, fmt.Sprint(`"database_id" = `, id))}
	for _, t := range tables {
		records = append(records, s.newStep(job, tableStep, yaobase.Subject(t.ID), sqlserver.Literal(t.Name)))
	}
	if err := s.transactMany(ctx, name, records); err != nil {
		return err
	}
	if err := s.mark(ctx, name); err != nil {
		return err
	}
	for _, t := range tables {
		if _, made := entries[t.Name]; !made {
			if err := s.define(ctx, name, "CREATE TABLE "+t.definition(tableComment)); err != nil {
				return fmt.Errorf("make table %q: %w", t.Name, err)
			}
		}
	}
	if err := s.dropPlaceholders(ctx, name, tables); err != nil {
		return err
	}
	return s.transact(ctx, name, s.amend(name, ready.assignment()))
}

// mark keeps the tap from taking a standby for a tenant.
func (s *server) mark(ctx context.Context, name string) error {
	if !s.yaoBase() {
		return nil
	}
	return s.define(ctx, name, "CREATE TABLE IF NOT EXISTS "+s.Dialect.Ident(name, yaobase.StandbyMarker)+` ("id" INT NOT NULL, "unused" INT, PRIMARY KEY ("id"))`)
}

func (s *server) unmark(ctx context.Context, name string) error {
	if !s.yaoBase() {
		return nil
	}
	return s.define(ctx, name, "DROP TABLE IF EXISTS "+s.Dialect.Ident(name, yaobase.StandbyMarker))
}

func (s *server) dropPlaceholders(ctx context.Context, name string, tables []*table) error {
	entries, err := s.Entries(ctx, name)
	if err != nil {
		return err
	}
	for _, t := range tables {
		_, placeholders := t.layout()
		if len(placeholders) == 0 {
			continue
		}
		found, err := s.describe(ctx, name, entries[t.Name])
		if err != nil {
			return err
		}
		var drops []string
		for _, placeholder := range placeholders {
			if _, there := found.columns[placeholder]; there {
				drops = append(drops, "DROP COLUMN "+s.Dialect.Ident(placeholder))
			}
		}
		if len(drops) > 0 {
			if err := s.define(ctx, name, "ALTER TABLE "+t.ident+" "+strings.Join(drops, ", ")); err != nil {
				return err
			}
		}
	}
	return nil
}

// Discard can be killed at any point, and run again.
func (s *server) Discard(ctx context.Context, name string, dryRun bool) error {
	h, err := s.own(ctx, name)
	if err != nil {
		return err
	} else if h.state != ready && h.state != creating && h.state != discarding {
		return h.state.refusal(name)
	}
	tables, others, err := s.contents(ctx, name, h)
	if err != nil {
		return err
	} else if len(others) > 0 {
		return fault.New(fault.Unsafe, "dropping %q would also drop %s, which Tidemark did not make; drop or move that first", name, strings.Join(others, ", "))
	} else if dryRun {
		return nil
	}
	if err := s.transact(ctx, name, s.amend(name, discarding.assignment(), `"settled" = 0`)); err != nil {
		return err
	}
	// YaoBase drops only an empty database.
	for _, table := range tables {
		if err := s.define(ctx, name, "DROP TABLE "+s.Dialect.Ident(name, table)); err != nil {
			return err
		}
	}
	if h.exists {
		if err := s.unmark(ctx, name); err != nil {
			return err
		}
		if err := s.define(ctx, name, "DROP DATABASE "+s.Dialect.Ident(name)); err != nil {
			return err
		}
	}
	return s.forget(ctx, name, h.job)
}

// contents returns the names of a standby's own tables, and labels for all else but its
// marker and indexes.
func (s *server) contents(ctx context.Context, name string, h holding) (tables, others []string, err error) {
	steps, err := s.steps(ctx, h.job, tableStep)
	if err != nil {
		return nil, nil, err
	}
	made := slices.Sorted(maps.Values(steps))
	for _, entry := range slices.Sorted(maps.Keys(h.entries)) {
		_, recorded := slices.BinarySearch(made, entry)
		switch e := h.entries[entry]; {
		case e.IndexOf != 0 || s.yaoBase() && entry == yaobase.StandbyMarker:
		case recorded && !e.View && (s.yaoBase() || e.Comment == tableComment):
			tables = append(tables, entry)
		default:
			others = append(others, fmt.Sprintf("table %q", entry))
		}
	}
	if s.yaoBase() {
		return tables, others, nil
	}
	for _, kind := range []string{"routine", "event"} {
		rows, err := s.Rows(ctx, fmt.Sprintf("SELECT %[1]s_name FROM information_schema.%[1]ss WHERE %[1]s_schema = %[2]s", kind, sqlserver.Literal(name)))
		if err != nil {
			return nil, nil, err
		}
		for _, r := range rows {
			others = append(others, fmt.Sprintf("%s %q", kind, r[0]))
		}
	}
	return tables, others, nil
}
