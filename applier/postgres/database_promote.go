package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

func (c *cluster) Promote(ctx context.Context, p applier.Promotion) (*applier.Swap, error) {
	tenant := cmp.Or(p.As, p.Catalog.Tenant)
	like, err := databaseOf(p.Catalog)
	if err == nil && p.As != "" {
		err = c.CheckName(p.As)
	}
	if err != nil {
		return nil, err
	}
	all, err := c.databases(ctx)
	if err != nil {
		return nil, err
	}
	x := &databaseSwap{
		cluster: c, Swapping: p.Swapping, live: all.named(tenant), incoming: all.named(p.Standby), outgoing: all.retiredName(tenant),
		becomes: &like, record: pg.Retired{Standby: p.Standby, Tenant: tenant}, origins: map[string]uint32{},
	}
	switch {
	case x.incoming.mark == nil:
		return nil, fault.New(fault.Unsafe, "standby %q has just been replaced; look at it, and try again", p.Standby)
	case tenant == p.Standby:
		x.live = database{name: tenant}
	case x.live.oid != 0 && (p.As != "" || x.live.mark != nil):
		return nil, fault.New(fault.Unsafe, "the name %q is taken; give --as another, or leave it out to replace the standby's own tenant", tenant)
	}
	x.job = x.incoming.mark.Job
	err = x.run(ctx, func(tx pgx.Tx) error { return x.activate(ctx, tx, p) })
	if err == nil && !p.DryRun {
		if err := c.clearRecord(ctx, tenant); err != nil {
			x.note("its schema tidemark still has the standby's record, which does no harm: %v", err)
		}
	}
	return x.outcome(err)
}

// activate checks the standby and gives it what was held back, in a transaction that
// commits only once the swap is sure of the live database.
func (x *databaseSwap) activate(ctx context.Context, tx pgx.Tx, p applier.Promotion) error {
	var tables []string
	var statements []labelled
	for _, t := range p.Catalog.Tables {
		if tables = append(tables, pg.Ident(t.Schema, t.Name)); !x.DryRun {
			statements = append(statements, labelled{"statistics", "ANALYZE " + pg.Ident(t.Schema, t.Name)})
		}
	}
	locking := exchange{Swapping: x.Swapping}
	if err := locking.untilLocked(ctx, tx, p.Standby, func(tx pgx.Tx) error { return lockAll(ctx, tx, tables, "SHARE") }); err != nil {
		return err
	}
	if err := p.Unchanged(ctx); err != nil {
		return err
	}
	for _, o := range p.Catalog.Objects {
		var oid uint32
		if _, err := fmt.Sscanf(o.ID, pg.SequenceKind+":%d", &oid); err == nil {
			x.origins[o.Name] = oid
		}
		switch o.Stage {
		case schemas.StageOmitted:
			x.note("not restored: %s", o.Label())
		case schemas.StagePromote:
			statements = append(statements, labelled{o.Label(), o.Definition})
		}
	}
	for _, statement := range x.becomes.Defaults {
		statements = append(statements, labelled{"a default privilege", statement})
	}
	tag, err := tx.Exec(ctx, "INSERT INTO tidemark.standby_steps VALUES ($1, $2) ON CONFLICT DO NOTHING", x.job, activateStep)
	if err != nil || tag.RowsAffected() == 0 {
		return err
	}
	if _, err := tx.Exec(ctx, fmt.Sprint("SET LOCAL lock_timeout = ", max(1, x.LockTimeout.Milliseconds()))); err != nil {
		return err
	}
	handover := slices.IndexFunc(statements, func(s labelled) bool {
		return strings.HasPrefix(s.label, schemas.OwnerKind+" of ") && !strings.HasPrefix(s.label, schemas.OwnerKind+" of schema ")
	})
	if handover < 0 {
		return runAll(ctx, tx, statements)
	}
	if err := runAll(ctx, tx, statements[:handover]); err != nil {
		return err
	}
	return x.handOver(ctx, tx, statements[handover:])
}

// handOver runs the statements that give objects their owners. Short of a superuser, a
// new owner needs CREATE on the object's schema, which the database's owner has on
// public only once the swap has made it that. So it is lent the right.
func (x *databaseSwap) handOver(ctx context.Context, tx pgx.Tx, statements []labelled) error {
	lacking, err := pg.Strings(ctx, tx, `SELECT quote_ident(nspname) FROM pg_namespace n, pg_roles r WHERE r.rolname = $1
		AND nspowner = 'pg_database_owner'::regrole AND current_setting('is_superuser') = 'off' AND NOT has_schema_privilege(r.oid, n.oid, 'CREATE')`, x.becomes.Owner)
	if err != nil {
		return err
	}
	if len(lacking) > 0 {
		right, owner := " CREATE ON SCHEMA "+strings.Join(lacking, ", "), pg.Ident(x.becomes.Owner)
		statements = slices.Concat([]labelled{{"the database's owner", "GRANT" + right + " TO " + owner}}, statements,
			[]labelled{{"the database's owner", "REVOKE" + right + " FROM " + owner}})
	}
	return runAll(ctx, tx, statements)
}

// clearRecord takes the standby's record out of what is now a tenant. A daemon may
// have set that up already, and then needs the tables.
func (c *cluster) clearRecord(ctx context.Context, tenant string) error {
	inside, err := c.enter(ctx, tenant)
	if err != nil {
		return err
	}
	defer pg.Disconnect(inside.conn)
	_, err = inside.conn.Exec(ctx, fmt.Sprintf(`SELECT pg_advisory_lock(%d, 0); DO $$ BEGIN
		IF to_regclass('tidemark.sources') IS NULL THEN DROP TABLE tidemark.standbys, tidemark.standby_steps; DROP SCHEMA tidemark;
		ELSE DELETE FROM tidemark.standbys; DELETE FROM tidemark.standby_steps; END IF; END $$`, pg.InstallLock))
	return pg.Explain(err)
}

// retiredName finds a free name that fits, however long the tenant's is.
func (all databases) retiredName(tenant string) string {
	for n := 1; ; n++ {
		suffix := fmt.Sprintf("_retired_%d", n)
		stem := tenant[:min(len(tenant), maxName-len(suffix))]
		for !utf8.ValidString(stem) {
			stem = stem[:len(stem)-1]
		}
		if all.named(stem+suffix).oid == 0 {
			return stem + suffix
		}
	}
}

// lastRetired finds the copy that was put aside by the newest promotion, or the newest
// undoing, in which a name had a part.
func (all databases) lastRetired(name string, undone bool) (last database) {
	for _, d := range all {
		if d.mark == nil || d.mark.Retired == nil {
			continue
		}
		r := d.mark.Retired
		if r.Undone == undone && slices.Contains([]string{d.name, r.Standby, r.Tenant, r.From}, name) && (last.mark == nil || r.Time > last.mark.Retired.Time) {
			last = d
		}
	}
	return last
}

func (c *cluster) Undoable(ctx context.Context, name string) (job string, err error) {
	all, err := c.databases(ctx)
	if d := all.lastRetired(name, false); d.mark != nil {
		job = d.mark.Job
	}
	return job, err
}

func (c *cluster) Recall(ctx context.Context, name string, undone bool) (string, *applier.Swap, error) {
	all, err := c.databases(ctx)
	d := all.lastRetired(name, undone)
	if d.mark == nil || d.mark.Retired.Successor != all.named(d.mark.Retired.Tenant).oid {
		return "", nil, err
	}
	return d.mark.Job, swapOf(d.name, d.mark.Retired), nil
}

func swapOf(retired string, r *pg.Retired) *applier.Swap {
	swap := &applier.Swap{Tenant: r.Tenant, From: r.From, Time: r.Time, Rebound: []string{}, Notes: []string{}}
	if r.Was != nil {
		swap.Retired = retired
	} else {
		swap.Notes = append(swap.Notes, fmt.Sprintf("the empty database %q records this promotion for --undo, until `tidemark discard`", retired))
	}
	return swap
}

func (c *cluster) Undo(ctx context.Context, name string, how applier.Swapping) (*applier.Swap, error) {
	all, err := c.databases(ctx)
	if err != nil {
		return nil, err
	}
	retired := all.lastRetired(name, false)
	if retired.mark == nil {
		return nil, fault.New(fault.Unsafe, "the promotion of %q has just been undone or discarded; look at it, and try again", name)
	}
	r := retired.mark.Retired
	x := &databaseSwap{
		cluster: c, Swapping: how, job: retired.mark.Job, live: all.named(r.Tenant), outgoing: r.Standby,
		becomes: r.Was, record: pg.Retired{Standby: r.Standby, Tenant: r.Tenant, Undone: true},
	}
	if x.live.oid != r.Successor {
		return nil, fault.New(fault.Unsafe, "tenant %q has been replaced again since that promotion; undo the later one first, or restore the moment you want", r.Tenant)
	}
	if all.named(x.outgoing).oid != 0 {
		x.outgoing = all.retiredName(r.Tenant)
	}
	if r.Was != nil {
		x.incoming = retired
	}
	err = x.run(ctx, func(pgx.Tx) error { return nil })
	if err == nil && r.Was == nil && !how.DryRun {
		if err := c.drop(ctx, retired.name); err != nil {
			x.note("the empty database %q is left for `tidemark discard`: %v", retired.name, err)
		}
	}
	return x.outcome(err)
}

func (x *databaseSwap) note(format string, args ...any) {
	x.notes = append(x.notes, fmt.Sprintf(format, args...))
}

func (x *databaseSwap) outcome(err error) (*applier.Swap, error) {
	switch {
	case err == nil || errors.Is(err, errDryRun):
		swap := swapOf(x.outgoing, &x.record)
		swap.Notes = append(swap.Notes, x.notes...)
		return swap, nil
	case pg.Code(err) == pg.InsufficientPrivilege:
		return nil, fault.New(fault.Usage, "%s; the role needs CREATEDB, REPLICATION and membership of the roles that own the database and its objects, or give --into with a superuser's URL", cause(err))
	}
	return nil, pg.Explain(err)
}
