package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// group is a server whose tenants are databases. A slot decodes one database, so each
// is a source of its own.
type group struct {
	producers.Spec
	config *pgx.ConnConfig
	pool   *pgxpool.Pool
	// adopting keeps two new databases from both counting on the last slot.
	adopting sync.Mutex
}

// OpenGroup returns nil unless tenants are databases. It does not connect.
func OpenGroup(spec producers.Spec) (producers.Group, error) {
	if spec.By != byDatabase {
		return nil, nil
	}
	config, err := pg.ParseURL(spec.URL)
	if err != nil {
		return nil, err
	}
	pool, err := pg.NewPool(config, 1)
	if err != nil {
		return nil, err
	}
	return &group{Spec: spec, config: config, pool: pool}, nil
}

func (g *group) Close() { g.pool.Close() }

func (g *group) Open(tenant string) (producers.Source, error) { return g.open(tenant) }

func (g *group) open(tenant string) (_ *source, err error) {
	s := &source{Spec: g.Spec, pattern: "%", config: g.config.Copy()}
	s.Match, s.config.Database = "", tenant
	// An idle connection would keep the database from being dropped, renamed or copied.
	pooling := g.pool.Config()
	pooling.ConnConfig, pooling.MaxConns = s.config.Copy(), 2
	pooling.AfterRelease = func(*pgx.Conn) bool { return false }
	s.pool, err = pgxpool.NewWithConfig(context.Background(), pooling)
	return s, err
}

func (g *group) Survey(ctx context.Context) (names []string, err error) {
	members, err := g.Members(ctx)
	for _, m := range members {
		if !m.Stray && m.Name != "postgres" {
			names = append(names, m.Name)
		}
	}
	return names, err
}

// A rename holds the stronger of these locks and a copy the weaker, while the server
// gives the database's connections five seconds to end. -2 marks a half-dropped database.
const membersSQL = `
	SELECT d.oid, d.datname::text, d.datname LIKE $1 AND d.datallowconn AND NOT d.datistemplate AND d.datconnlimit <> -2,
		coalesce(shobj_description(d.oid, 'pg_database'), ''),
		ARRAY(SELECT slot_name::text FROM pg_replication_slots WHERE datoid = d.oid),
		d.oid IN (SELECT objid FROM pg_locks WHERE locktype = 'object' AND classid = 'pg_database'::regclass AND mode IN ('AccessExclusiveLock', 'ShareLock'))
	FROM pg_database d ORDER BY d.datname`

func (g *group) Members(ctx context.Context) (members []producers.Member, err error) {
	rows, err := g.pool.Query(ctx, membersSQL, likePattern(g.Match))
	if err != nil {
		return nil, pg.Explain(err)
	}
	var oid uint32
	var name, comment string
	var matches, wanted bool
	var slots []string
	_, err = pgx.ForEachRow(rows, []any{&oid, &name, &matches, &comment, &slots, &wanted}, func() error {
		tenant := matches && !pg.IsScratch(name) && pg.MarkOf(name, oid, comment) == nil
		if kept := slices.Contains(slots, slotName(g.Name, oid)); tenant || kept {
			members = append(members, producers.Member{Name: name, ID: fmt.Sprint(oid), Kept: kept, Stray: !tenant, Wanted: wanted})
		}
		return nil
	})
	return members, pg.Explain(err)
}

func (g *group) Room(ctx context.Context, tenants ...string) error {
	var f schemas.Findings
	err := g.checkRoom(ctx, tenants, &f)
	return errors.Join(err, refuse(f))
}

// checkRoom counts a slot and a sender for each database, and one more of both for a
// baseline as it starts.
func (g *group) checkRoom(ctx context.Context, tenants []string, f *schemas.Findings) error {
	members, err := g.Members(ctx)
	if err != nil {
		return err
	}
	kept, databases := 0, 0
	for _, m := range members {
		if m.Kept {
			kept++
		}
		if m.Kept || slices.Contains(tenants, m.Name) {
			databases++
		}
	}
	// Every logical slot has a sender in its turn, whether or not it has one now.
	var slots, slotsTaken, senders, sendersTaken int
	err = g.pool.QueryRow(ctx, `SELECT current_setting('max_replication_slots')::int, (SELECT count(*) FROM pg_replication_slots WHERE NOT temporary),
		current_setting('max_wal_senders')::int, (SELECT count(*) FROM pg_stat_replication WHERE application_name <> 'tidemark')
			+ (SELECT count(*) FROM pg_replication_slots WHERE NOT temporary AND slot_name LIKE 'tidemark\_%')`).Scan(&slots, &slotsTaken, &senders, &sendersTaken)
	if err != nil {
		return pg.Explain(err)
	}
	for _, limit := range []struct {
		what, setting string
		has, others   int
	}{{"replication slots", "max_replication_slots", slots, max(0, slotsTaken-kept)}, {"WAL senders", "max_wal_senders", senders, max(0, sendersTaken-kept)}} {
		if need := databases + 1 + limit.others; need > limit.has {
			f.Add(schemas.Problem, fmt.Sprintf("run ALTER SYSTEM SET %s = %d; (or more, for tenants to come) and restart PostgreSQL", limit.setting, need),
				"the server has %d %s and needs %d: %d for tenant databases, 1 for baselines and %d for others", limit.has, limit.what, need, databases, limit.others)
		}
	}
	return nil
}

func (g *group) Check(ctx context.Context) ([]schemas.Finding, error) {
	members, err := g.Members(ctx)
	if err != nil {
		return nil, err
	}
	var f schemas.Findings
	var tenants []string
	for _, m := range members {
		if !m.Stray {
			tenants = append(tenants, m.Name)
		}
	}
	if len(tenants) == 0 {
		f.Add(schemas.Warning, "correct the source's `tenants`, unless they are yet to be created", "no database matches %q", g.Match)
	} else {
		f.Add(schemas.Passed, "", "%d tenants: %s", len(tenants), sample(tenants))
	}
	var super, creates bool
	var maintenance string
	err = g.pool.QueryRow(ctx, "SELECT rolsuper, rolcreatedb, current_database() FROM pg_roles WHERE rolname = current_user").Scan(&super, &creates, &maintenance)
	if err != nil {
		return nil, pg.Explain(err)
	}
	role := pg.Ident(g.config.User)
	if !super && !creates {
		f.Add(schemas.Warning, "run ALTER ROLE "+role+" CREATEDB;", "role %s may not create a standby, which is a database", role)
	}
	if !super {
		f.Add(schemas.Warning, "run `tidemark setup` with --admin-url after each new or promoted database",
			"role %s is no superuser: it sets up a new database only if it owns its tables, and then without event triggers", role)
	}
	if slices.Contains(tenants, maintenance) {
		f.Add(schemas.Warning, "name a database that is no tenant in the URL", "the URL's database %s is a tenant, and cannot be swapped through its own connection", pg.Ident(maintenance))
	}
	f.Add(schemas.NotCovered, "", "a database's casts, event triggers, publications and foreign servers, and extensions in pg_catalog; "+
		"a change of its owner, grants or settings shows only in the next baseline")
	err = g.checkRoom(ctx, tenants, &f)
	return f, err
}

func (g *group) Adopt(ctx context.Context, tenant string, proceed func() error) (bool, error) {
	s, err := g.open(tenant)
	if err != nil {
		return false, err
	}
	defer s.Close()
	in, err := s.newInstaller(ctx, producers.Install{})
	if err != nil {
		return false, err
	}
	defer pg.Disconnect(in.conn)
	if err := proceed(); err != nil {
		return false, err
	}
	installed, slotted, err := s.progress(ctx, in)
	if err != nil || installed && slotted {
		return false, err
	}
	if !slotted {
		g.adopting.Lock()
		defer g.adopting.Unlock()
		if err := g.Room(ctx, tenant); err != nil {
			return false, err
		}
	}
	if installed {
		// A copy of a tenant, or a retired one come back, lacks only its slot. The tap
		// finds that slot ahead of any earlier log, and records the gap.
		return true, s.Rejoin(ctx)
	}
	_, err = s.install(ctx, in)
	if fault.KindOf(err) == fault.Usage {
		err = fmt.Errorf("the database is not protected until `tidemark setup` has run: %w", err)
	}
	return true, err
}

// progress says how far setup has got.
func (s *source) progress(ctx context.Context, in *installer) (installed, slotted bool, err error) {
	slot, err := s.slot(ctx, in.conn)
	if err == nil {
		slotted, err = in.has(ctx, "SELECT FROM pg_replication_slots WHERE slot_name = $1", slot)
	}
	if err != nil {
		return false, false, err
	}
	if _, _, err := s.tip(ctx, in.conn); fault.KindOf(err) == fault.Usage {
		return false, slotted, nil
	} else if err != nil {
		return false, false, err
	}
	uncovered, err := in.has(ctx, "SELECT FROM tidemark.schemas s WHERE source = $1 AND triggers AND NOT tidemark.is_covered(s)", s.Name)
	return !uncovered, slotted, err
}
