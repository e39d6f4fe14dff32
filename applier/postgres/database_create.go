package postgres

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

func databaseOf(catalog *schemas.Catalog) (d pg.Database, err error) {
	if json.Unmarshal(catalog.Database, &d) != nil {
		err = fault.New(fault.Usage, "tenant %q was not a database when its baseline was taken; put the source's tenants.by back", catalog.Tenant)
	}
	return d, err
}

// Create builds under a scratch name, and gives the database its own name and its mark
// in one transaction. So at no instant can it be taken for a tenant.
func (c *cluster) Create(ctx context.Context, name, job string, catalog *schemas.Catalog, dryRun bool) error {
	like, err := databaseOf(catalog)
	if err != nil {
		return err
	}
	return c.withScratch(ctx, &like, func(scratch database) error {
		inside, err := c.enter(ctx, scratch.name)
		if err != nil {
			return err
		}
		// The catalog has the tenant's own public schema, if it had one.
		if _, err = inside.conn.Exec(ctx, "DROP SCHEMA IF EXISTS public"); err == nil {
			err = inside.Create(ctx, name, job, catalog, dryRun)
		}
		if err == nil && !dryRun {
			// The record is of the database, even if one of its schemas has that name.
			_, err = inside.conn.Exec(ctx, "UPDATE tidemark.standbys SET schema = 0")
		}
		if pg.Disconnect(inside.conn); err != nil || dryRun {
			return pg.Explain(err)
		}
		return pg.Explain(pgx.BeginFunc(ctx, c.home.conn, func(tx pgx.Tx) error {
			if err := renameDatabase(ctx, tx, scratch.name, name); err != nil {
				return err
			}
			return setMark(ctx, tx, pg.Mark{Name: name, OID: scratch.oid, Job: job})
		}))
	})
}

// withScratch lends work an empty database that is closed to others, and drops it
// unless work has renamed it. With like nil, it has the server's encoding and locale.
func (c *cluster) withScratch(ctx context.Context, like *pg.Database, work func(database) error) (err error) {
	if err := c.sweep(ctx); err != nil {
		return err
	}
	scratch := database{name: fmt.Sprintf("%s%016x", pg.ScratchPrefix, rand.Uint64())}
	if err := c.Lock(ctx, scratch.name); err != nil {
		return err
	}
	ident := pg.Ident(scratch.name)
	_, err = c.home.conn.Exec(ctx, "CREATE DATABASE "+ident+" TEMPLATE template0 ALLOW_CONNECTIONS false"+localeOptions(like))
	if code := pg.Code(err); code == pg.InsufficientPrivilege {
		return fault.New(fault.Usage, "role %q may not create a database; run ALTER ROLE %s CREATEDB;", c.home.config.User, pg.Ident(c.home.config.User))
	} else if like != nil && (strings.HasPrefix(code, "42") || strings.HasPrefix(code, "22") || strings.HasPrefix(code, "0A")) {
		return fault.New(fault.Usage, "this server cannot make a database with%s: %s; install that locale, or restore --into another server", localeOptions(like), cause(err))
	} else if err != nil {
		return pg.Explain(err)
	}
	defer func() {
		// An interrupt may have closed the connection. The next sweep then drops it.
		if !c.home.conn.IsClosed() {
			tidy, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
			defer cancel()
			err = errors.Join(err, c.drop(tidy, scratch.name))
		}
	}()
	_, err = c.home.conn.Exec(ctx, "REVOKE ALL ON DATABASE "+ident+" FROM PUBLIC; ALTER DATABASE "+ident+" ALLOW_CONNECTIONS true")
	if err == nil {
		err = c.home.conn.QueryRow(ctx, "SELECT oid FROM pg_database WHERE datname = $1", scratch.name).Scan(&scratch.oid)
	}
	if err != nil {
		return pg.Explain(err)
	}
	return work(scratch)
}

// sweep drops the scratch databases of commands that were killed: nobody has their lock.
func (c *cluster) sweep(ctx context.Context) error {
	names, err := pg.Strings(ctx, c.home.conn, `SELECT datname::text FROM pg_database WHERE starts_with(datname, $1) AND pg_has_role(datdba, 'USAGE')
		AND NOT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND classid = $2 AND objid = hashtext(datname)::oid)`, pg.ScratchPrefix, uint32(pg.StandbyLock))
	for _, name := range names {
		if err == nil && pg.IsScratch(name) {
			err = c.drop(ctx, name)
		}
	}
	return err
}

func localeOptions(d *pg.Database) string {
	if d == nil {
		return ""
	}
	locale := "ICU_LOCALE"
	if d.Provider == "builtin" {
		locale = "BUILTIN_LOCALE"
	}
	var options string
	for _, o := range [][2]string{{"ENCODING", d.Encoding}, {"LC_COLLATE", d.Collate}, {"LC_CTYPE", d.Ctype}, {"LOCALE_PROVIDER", d.Provider}, {locale, d.Locale}, {"ICU_RULES", d.Rules}} {
		if o[1] != "" {
			options += " " + o[0] + " " + pg.Literal(o[1])
		}
	}
	return options
}

// shut takes away every right on a database, its owner's too.
func shut(ctx context.Context, tx pgx.Tx, name string) error {
	return execEach(ctx, tx, `SELECT DISTINCT format('REVOKE ALL ON DATABASE %I FROM %s CASCADE', datname, CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END)
		FROM pg_database, aclexplode(nullif(coalesce(datacl, acldefault('d', datdba)), '{}')) a WHERE datname = $1`, name)
}

// reopen gives a database the grants and the comment of d, in place of its mark.
func reopen(ctx context.Context, tx pgx.Tx, name string, d *pg.Database) error {
	if err := shut(ctx, tx, name); err != nil {
		return err
	}
	statements := []labelled{{"the database's comment", "COMMENT ON DATABASE " + pg.Ident(name) + " IS " + pg.Literal(d.Comment)}}
	for _, g := range d.Grants {
		grant := "GRANT " + g.Privilege + " ON DATABASE " + pg.Ident(name) + " TO PUBLIC"
		if g.Role != "" {
			grant = strings.TrimSuffix(grant, "PUBLIC") + pg.Ident(g.Role)
		}
		if g.Grantable {
			grant += " WITH GRANT OPTION"
		}
		statements = append(statements, labelled{"a grant on the database", grant})
	}
	return runAll(ctx, tx, statements)
}

// furnish gives a standby the owner and the settings of d.
func furnish(ctx context.Context, tx pgx.Tx, name string, d *pg.Database) error {
	alter := "ALTER DATABASE " + pg.Ident(name)
	statements := []labelled{
		{"the database's owner", alter + " OWNER TO " + pg.Ident(d.Owner)},
		{"the database's connection limit", fmt.Sprint(alter, " CONNECTION LIMIT ", d.ConnectionLimit)},
	}
	for _, s := range d.Settings {
		head := alter
		if s.Role != "" {
			head = "ALTER ROLE " + pg.Ident(s.Role) + " IN DATABASE " + pg.Ident(name)
		}
		statements = append(statements, labelled{"setting " + s.Name, head + " SET " + pg.Ident(strings.Split(s.Name, ".")...) + " TO " + settingValue(s)})
	}
	return runAll(ctx, tx, statements)
}

var (
	// nameLists are the parameters whose items the server quotes one by one.
	nameLists = []string{"search_path", "temp_tablespaces", "local_preload_libraries", "session_preload_libraries"}
	listItem  = regexp.MustCompile(`"((?:[^"]|"")*)"|[^,\s]+`)
)

func settingValue(s pg.Setting) string {
	var items []string
	if slices.Contains(nameLists, strings.ToLower(s.Name)) {
		for _, m := range listItem.FindAllStringSubmatch(s.Value, -1) {
			if m[0][0] == '"' {
				m[0] = strings.ReplaceAll(m[1], `""`, `"`)
			}
			items = append(items, pg.Literal(m[0]))
		}
	}
	if items == nil {
		return pg.Literal(s.Value)
	}
	return strings.Join(items, ", ")
}
