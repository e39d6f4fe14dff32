package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/store"
)

// Baseline is the receipt of a complete backup set. It is small, so windows are
// worked out from receipts, and it shows when a manifest has gone missing.
type Baseline struct {
	Set      int64            `json:"backup_set"`
	Position schemas.Position `json:"position"`
	Time     schemas.Time     `json:"time"`
	Tables   int              `json:"tables"`
	Rows     int64            `json:"rows"`
	RawBytes int64            `json:"raw_bytes"`
	Bytes    int64            `json:"bytes"`
	// These are the manifest's. With Shards, the baseline opens no window.
	Earliest schemas.Position `json:"earliest,omitzero"`
	Shards   int              `json:"shards,omitempty"`
}

// Baselines returns a tenant's complete baselines in order of position. Those
// that can be read are returned even with an error that is fault.Damage.
func (a *Archive) Baselines(ctx context.Context, tenant string) ([]Baseline, error) {
	sets, err := a.setsDone(tenant).list(ctx, a.store)
	if err != nil {
		return nil, err
	}
	var baselines []Baseline
	var damage error
	for _, set := range sets {
		var b Baseline
		switch err := GetDocument(ctx, a.store, a.setsDone(tenant).key(set), &b); {
		case err == nil && b.Set != set:
			damage = errors.Join(damage, misplaced(a.setsDone(tenant).key(set)))
		case err == nil:
			baselines = append(baselines, b)
		case fault.KindOf(err) == fault.Damage:
			damage = errors.Join(damage, err)
		default:
			return nil, err
		}
	}
	slices.SortStableFunc(baselines, func(x, y Baseline) int { return x.Position.Compare(y.Position) })
	return baselines, damage
}

// Manifest reads a backup set's manifest.
func (a *Archive) Manifest(ctx context.Context, tenant string, set int64) (*schemas.Manifest, error) {
	var m schemas.Manifest
	key := a.setDir(tenant, set) + "manifest.json"
	if err := GetDocument(ctx, a.store, key, &m); err != nil {
		return nil, err
	}
	if m.Tenant != tenant || m.Set != set {
		return nil, damaged(key, fmt.Sprintf("it is the manifest of set %d of tenant %q", m.Set, m.Tenant))
	}
	return &m, nil
}

// Catalog reads the schema that a manifest names.
func (a *Archive) Catalog(ctx context.Context, m *schemas.Manifest) (*schemas.Catalog, error) {
	var data []byte
	err := a.readBlob(ctx, m.Catalog, func(r io.Reader) (err error) {
		data, err = io.ReadAll(r)
		return err
	})
	if err != nil {
		return nil, err
	}
	var c schemas.Catalog
	return &c, decodeDocument(m.Catalog.Key, data, &c)
}

// Set is a backup set being written. Its tablets may be written concurrently.
// Its writer must be the only one at work on the tenant.
type Set struct {
	ID      int64
	archive *Archive
	tenant  string
	dir     string
	// previous holds the last complete set's tablets by hash, and by origin.
	previous map[string]schemas.Blob
}

// BeginSet takes the tenant's next set number, and clears away any set that an
// earlier writer left incomplete.
func (a *Archive) BeginSet(ctx context.Context, tenant string) (*Set, error) {
	id, err := a.claim(ctx, a.setsBegun(tenant), 1, struct{}{})
	if err != nil {
		return nil, err
	}
	s := &Set{ID: id, archive: a, tenant: tenant, dir: a.setDir(tenant, id), previous: map[string]schemas.Blob{}}
	begun, err := a.setsBegun(tenant).list(ctx, a.store)
	if err != nil {
		return nil, err
	}
	for _, old := range begun {
		if old >= id {
			continue
		}
		if err := a.settle(ctx, tenant, old); err != nil {
			return nil, err
		}
		if err := a.store.Delete(ctx, a.setsBegun(tenant).key(old)); err != nil {
			return nil, err
		}
	}
	return s, s.findPrevious(ctx)
}

// settle ends a set whose writer is gone: with a manifest it is complete, and
// with neither manifest nor receipt it is removed.
func (a *Archive) settle(ctx context.Context, tenant string, set int64) error {
	done, err := a.setsDone(tenant).list(ctx, a.store)
	if err != nil || slices.Contains(done, set) {
		return err
	}
	m, err := a.Manifest(ctx, tenant, set)
	if errors.Is(err, store.ErrNotFound) {
		return store.DeleteAll(ctx, a.store, a.setDir(tenant, set))
	} else if err != nil {
		return err
	}
	return a.writeReceipt(ctx, m)
}

func (s *Set) findPrevious(ctx context.Context) error {
	last, err := s.archive.setsDone(s.tenant).last(ctx, s.archive.store)
	if err != nil || last == 0 {
		return err
	}
	m, err := s.archive.Manifest(ctx, s.tenant, last)
	if fault.KindOf(err) == fault.Damage {
		return nil // A new set is the cure for a damaged one, and shares nothing with it.
	} else if err != nil {
		return err
	}
	for _, table := range m.Tables {
		for _, t := range table.Tablets {
			if s.previous[t.SHA256] = t.Blob; t.Origin != "" {
				s.previous[t.Origin] = t.Blob
			}
		}
	}
	return nil
}

// Commit writes the catalog, then the manifest, then the receipt. It may be
// called again after a failure.
func (s *Set) Commit(ctx context.Context, m *schemas.Manifest, catalog *schemas.Catalog) error {
	a := s.archive
	if err := s.stillNewest(ctx); err != nil {
		return err
	}
	data, err := encodeDocument(catalog)
	if err != nil {
		return err
	}
	m.Source, m.Tenant, m.Set = a.source, s.tenant, s.ID
	m.Catalog = schemas.Blob{Key: s.dir + "schema.json", Length: int64(len(data)), SHA256: hashOf(data)}
	if err := IgnoreExists(store.Put(ctx, a.store, m.Catalog.Key, data)); err != nil {
		return err
	}
	if err := IgnoreExists(PutDocument(ctx, a.store, s.dir+"manifest.json", m)); err != nil {
		return err
	}
	// A set begun before the manifest was there may have cleared the tablets away.
	if err := s.stillNewest(ctx); err != nil {
		return err
	}
	return a.writeReceipt(ctx, m)
}

var errOvertaken = errors.New("a later set was begun")

func (s *Set) stillNewest(ctx context.Context) error {
	newest, err := s.archive.setsBegun(s.tenant).last(ctx, s.archive.store)
	if err == nil && newest != s.ID {
		err = fmt.Errorf("backup set %d of tenant %q was overtaken: %w", s.ID, s.tenant, errOvertaken)
	}
	return err
}

// Abandon removes what the set has written, unless its manifest is there. An
// overtaken set gets no receipt here, as its tablets may be gone.
func (s *Set) Abandon(ctx context.Context) error {
	overtaken := s.stillNewest(ctx)
	if overtaken == nil {
		return s.archive.settle(ctx, s.tenant, s.ID)
	} else if !errors.Is(overtaken, errOvertaken) {
		return overtaken
	}
	if _, err := s.archive.Manifest(ctx, s.tenant, s.ID); !errors.Is(err, store.ErrNotFound) {
		return err
	}
	return store.DeleteAll(ctx, s.archive.store, s.dir)
}

func (a *Archive) writeReceipt(ctx context.Context, m *schemas.Manifest) error {
	return IgnoreExists(PutDocument(ctx, a.store, a.setsDone(m.Tenant).key(m.Set), BaselineOf(m)))
}

// BaselineOf returns a manifest's receipt.
func BaselineOf(m *schemas.Manifest) Baseline {
	b := Baseline{Set: m.Set, Position: m.Position, Time: m.Time, Tables: len(m.Tables), Earliest: m.Earliest, Shards: m.Shards}
	b.Rows, b.RawBytes, b.Bytes = m.Size()
	return b
}
