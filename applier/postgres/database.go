package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// cluster is a server whose standbys are databases. Each is known from outside by its
// pg.Mark, and has its record and its progress inside.
type cluster struct {
	// home is the maintenance database, which holds the locks and nothing else.
	home *server
}

// ConnectFor opens the server at url for tenants that are found in the given way.
func ConnectFor(ctx context.Context, url, by string) (applier.Server, error) {
	s, err := Connect(ctx, url)
	if home, ok := s.(*server); ok && by == pg.ByDatabase {
		return &cluster{home}, nil
	}
	return s, err
}

func (c *cluster) Close() error                                { return c.home.Close() }
func (c *cluster) Lock(ctx context.Context, name string) error { return c.home.Lock(ctx, name) }

func (c *cluster) CheckName(name string) error {
	if pg.IsScratch(name) {
		return fault.New(fault.Usage, "the name %q is reserved; give the standby another", name)
	}
	return c.home.CheckName(name)
}

// enter connects to one of the server's databases.
func (c *cluster) enter(ctx context.Context, name string) (s *server, err error) {
	s = &server{config: c.home.config.Copy()}
	s.config.Database = name
	s.conn, err = pg.Connect(ctx, s.config)
	return s, err
}

// database is a row of pg_database. One that does not exist has OID 0.
type database struct {
	name string
	oid  uint32
	// open is false if it refuses connections, as a half-dropped one does.
	open bool
	mark *pg.Mark
}

type databases []database

func (c *cluster) databases(ctx context.Context) (databases, error) {
	rows, err := c.home.conn.Query(ctx, "SELECT datname::text, oid, datallowconn AND datconnlimit <> -2, coalesce(shobj_description(oid, 'pg_database'), '') FROM pg_database")
	if err != nil {
		return nil, pg.Explain(err)
	}
	all, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (d database, err error) {
		var comment string
		err = row.Scan(&d.name, &d.oid, &d.open, &comment)
		d.mark = pg.MarkOf(d.name, d.oid, comment)
		return d, err
	})
	return all, pg.Explain(err)
}

func (all databases) named(name string) database {
	if at := slices.IndexFunc(all, func(d database) bool { return d.name == name }); at >= 0 {
		return all[at]
	}
	return database{name: name}
}

func (c *cluster) Occupant(ctx context.Context, name string) (o applier.Occupant, err error) {
	all, err := c.databases(ctx)
	d := all.named(name)
	if o.Taken = d.oid != 0; d.mark == nil {
		return o, err
	}
	if o.Job, o.Retired = d.mark.Job, d.mark.Retired != nil; o.Retired || !d.open {
		return o, nil
	}
	inside, err := c.enter(ctx, name)
	if err != nil {
		return o, err
	}
	defer pg.Disconnect(inside.conn)
	// Without its record it counts as unfinished, and can still be discarded.
	if found, err := inside.hasRecords(ctx); err != nil || !found {
		return o, err
	}
	err = inside.conn.QueryRow(ctx, "SELECT goal, settled FROM tidemark.standbys WHERE job = $1", o.Job).Scan(&o.Goal, &o.Settled)
	if errors.Is(err, pgx.ErrNoRows) {
		err = nil
	}
	return o, pg.Explain(err)
}

func (c *cluster) Open(ctx context.Context, name string, catalog *schemas.Catalog, parallel int) (applier.Standby, error) {
	inside, err := c.enter(ctx, name)
	if err != nil {
		return nil, err
	}
	defer pg.Disconnect(inside.conn)
	activated, err := isActivated(ctx, inside.conn)
	if err != nil {
		return nil, err
	}
	opened, err := inside.Open(ctx, name, catalog, parallel)
	if err == nil && activated {
		opened = &activatedStandby{Standby: opened, catalog: catalog}
	}
	return opened, err
}

// activateStep is recorded with the held-back objects. They commit in the standby a
// moment before the swap does in another database, so a kill can come in between.
const activateStep = "activate"

func isActivated(ctx context.Context, q pg.Querier) (activated bool, err error) {
	err = q.QueryRow(ctx, "SELECT EXISTS (SELECT FROM tidemark.standby_steps WHERE step = $1)", activateStep).Scan(&activated)
	return activated, pg.Explain(err)
}

// activatedStandby already has the objects that wait for promotion.
type activatedStandby struct {
	applier.Standby
	catalog *schemas.Catalog
}

func (s *activatedStandby) CheckSchema(ctx context.Context) ([]string, error) {
	differences, err := s.Standby.CheckSchema(ctx)
	held := s.catalog.Staged(schemas.StagePromote)
	return slices.DeleteFunc(differences, func(difference string) bool {
		return slices.ContainsFunc(held, func(o *schemas.Object) bool { return strings.HasPrefix(difference, o.Label()+" was not made") })
	}), err
}

func (s *activatedStandby) Aim(context.Context, string) error {
	return fault.New(fault.Unsafe, "an interrupted promotion has given %q its triggers; promote it, or discard it and restore again", s.Mapping().Standby)
}

func (c *cluster) Discard(ctx context.Context, name string, dryRun bool) error {
	all, err := c.databases(ctx)
	if err != nil {
		return err
	} else if all.named(name).mark == nil {
		return fault.New(fault.Unsafe, "database %q is not a standby that Tidemark made, so it is left alone; give the name that followed --as", name)
	} else if dryRun {
		return nil
	}
	return c.drop(ctx, name)
}

// drop ends our own connections to a database, and nobody else's.
func (c *cluster) drop(ctx context.Context, name string) error {
	_, err := c.home.conn.Exec(ctx, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
		WHERE datname = $1 AND application_name = 'tidemark' AND usename = current_user AND pid <> pg_backend_pid()`, name)
	if err == nil {
		_, err = c.home.conn.Exec(ctx, "DROP DATABASE IF EXISTS "+pg.Ident(name))
	}
	if pg.Code(err) == pg.ObjectInUse {
		return fmt.Errorf("database %q is in use; end its connections (see pg_stat_activity), and try again", name)
	}
	return pg.Explain(err)
}

func setMark(ctx context.Context, tx pgx.Tx, m pg.Mark) error {
	comment, err := m.Comment()
	if err == nil {
		_, err = tx.Exec(ctx, "COMMENT ON DATABASE "+pg.Ident(m.Name)+" IS "+pg.Literal(comment))
	}
	return err
}

func renameDatabase(ctx context.Context, tx pgx.Tx, from, to string) error {
	_, err := tx.Exec(ctx, "ALTER DATABASE "+pg.Ident(from)+" RENAME TO "+pg.Ident(to))
	if pg.Code(err) == duplicateDatabase {
		return fault.New(fault.Unsafe, "the name %q has just been taken; look at that database, and try again", to)
	}
	return err
}

const duplicateDatabase = "42P04"
