package postgres

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/producers"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

func likePattern(glob string) string {
	return producers.TranslateGlob(glob, "%", "_", func(r rune) string {
		if strings.ContainsRune(`%_\`, r) {
			return `\` + string(r)
		}
		return string(r)
	})
}

// discovery remembers the tenants of shared tables, as finding them can take a scan.
type discovery struct {
	sync.Mutex
	names []string
	until time.Time
}

func (s *source) Tenants(ctx context.Context) ([]string, error) {
	switch s.By {
	case byDatabase:
		return []string{s.config.Database}, nil
	case bySchema:
		names, err := pg.Strings(ctx, s.pool, "SELECT tenant FROM tidemark.schemas WHERE source = $1 ORDER BY name", s.Name)
		return names, s.explainInstalled(err)
	}
	s.found.Lock()
	defer s.found.Unlock()
	if started := time.Now(); started.After(s.found.until) {
		names, _, err := s.discover(ctx, s.pool)
		if err != nil {
			return nil, err
		}
		// A search that is not instant takes a fiftieth of the time at most.
		if s.found.names = names; time.Since(started) > 100*time.Millisecond {
			s.found.until = time.Now().Add(50 * time.Since(started))
		}
	}
	return slices.Clone(s.found.names), nil
}

// discover finds the tenants of shared tables, and the tables with rows of none.
// An index that starts with the column is hopped along, a step for each tenant.
func (s *source) discover(ctx context.Context, q pg.Querier) (tenants, unowned []string, err error) {
	rows, err := q.Query(ctx, `
		SELECT c.oid::regclass::text, a.atttypid = ANY ('{int2,int4,int8,uuid,text,varchar}'::regtype[])
			AND coalesce((SELECT collisdeterministic FROM pg_collation WHERE oid = a.attcollation), true)
			AND EXISTS (SELECT FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid JOIN pg_opclass o ON o.oid = i.indclass[0]
				WHERE i.indrelid = c.oid AND i.indkey[0] = a.attnum AND i.indisvalid AND i.indpred IS NULL AND o.opcdefault
					AND i.indcollation[0] = a.attcollation AND x.relam = (SELECT oid FROM pg_am WHERE amname = 'btree'))
		FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace JOIN pg_attribute a ON (a.attrelid, a.attname) = (c.oid, $2)
		WHERE n.nspname = $1 AND c.relkind = 'r' AND c.relpersistence = 'p' AND a.attgenerated = '' ORDER BY 1`, s.In, s.Column)
	if err != nil {
		return nil, nil, pg.Explain(err)
	}
	type table struct {
		Name    string
		Indexed bool
	}
	tables, err := pgx.CollectRows(rows, pgx.RowToStructByPos[table])
	if err != nil {
		return nil, nil, pg.Explain(err)
	}
	found, covered := map[string]bool{}, s.Filter()
	for _, t := range tables {
		query := fmt.Sprintf(`SELECT DISTINCT %s COLLATE "C" FROM ONLY %s t`, pg.TenantText("t", s.Column), t.Name)
		if t.Indexed {
			query = fmt.Sprintf(`WITH RECURSIVE hop (v) AS ((SELECT %[1]s FROM ONLY %[2]s WHERE %[1]s IS NOT NULL ORDER BY 1 LIMIT 1)
				UNION ALL SELECT (SELECT t.%[1]s FROM ONLY %[2]s t WHERE t.%[1]s > hop.v ORDER BY 1 LIMIT 1) FROM hop WHERE v IS NOT NULL)
				SELECT v::text FROM hop WHERE v IS NOT NULL UNION ALL (SELECT '' FROM ONLY %[2]s WHERE %[1]s IS NULL LIMIT 1)`, pg.Ident(s.Column), t.Name)
		}
		names, err := pg.Strings(ctx, q, query)
		if pg.Code(err) == pg.UndefinedTable {
			continue // It has just been dropped.
		} else if err != nil {
			return nil, nil, fmt.Errorf("find the tenants in %s: %w", t.Name, err)
		}
		for _, name := range names {
			if covered([]byte(name)) {
				found[name] = true
			}
		}
		if slices.ContainsFunc(names, func(name string) bool { return name == "" || len(name) > producers.MaxTenant }) {
			unowned = append(unowned, t.Name)
		}
	}
	return slices.Sorted(maps.Keys(found)), unowned, nil
}
