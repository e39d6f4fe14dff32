package postgres

import (
	"context"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// swapSchemas renames the live schema aside and the incoming one into its place.
// A statement that waited for a lock looks its names up again, and lands in the new
// tenant. One that had got past that, through a view, meets the retired copy's guard.
func (x *exchange) swapSchemas(ctx context.Context, tx pgx.Tx) error {
	tenant, record := x.record.Tenant, x.record
	live, err := schemaOID(ctx, tx, tenant)
	if err != nil {
		return err
	}
	if tenant == x.incoming {
		live = 0
	}
	var ties []tie
	if live != 0 {
		if ties, err = x.lockLive(ctx, tx); err != nil {
			return err
		}
	} else {
		x.result.Retired = ""
	}
	if x.DryRun {
		return errDryRun
	}

	var before, after []labelled
	for _, t := range ties {
		if t.Drop != "" {
			before = append(before, labelled{t.Label, t.Drop})
		}
		if t.Own {
			record.Revive = append(record.Revive, t.Create)
		} else {
			after = append(after, labelled{t.Label, t.Create})
		}
	}
	if err := runAll(ctx, tx, before); err != nil {
		return err
	}
	if x.incoming != "" {
		if err := reviveSequences(ctx, tx, x.incoming, x.revived); err != nil {
			return err
		}
		if record.Promoted, err = schemaOID(ctx, tx, x.incoming); err != nil {
			return err
		}
		if err := passSequences(ctx, tx, x.incoming, tenant, x.origins); err != nil {
			return err
		}
	}
	if live != 0 {
		if err := useUp(ctx, tx, tenant, x.held); err != nil {
			return err
		}
		record.Sequences = x.held
	}
	if err := x.keep(ctx, tx, record); err != nil {
		return err
	}
	if live != 0 {
		if err := x.retire(ctx, tx); err != nil {
			return err
		}
	}
	if err := x.kept(ctx, tx); err != nil || x.incoming == "" {
		return err
	}
	if err := x.install(ctx, tx); err != nil {
		return err
	}
	if err := runAll(ctx, tx, append(append([]labelled{}, x.late...), after...)); err != nil {
		return err
	}
	return x.checkUnused(ctx, tx, live)
}

// lockLive returns the live schema's ties to others, or refuses for those that
// cannot be moved.
func (x *exchange) lockLive(ctx context.Context, tx pgx.Tx) ([]tie, error) {
	tenant := x.record.Tenant
	var reserved bool
	err := tx.QueryRow(ctx, "SELECT EXISTS (SELECT FROM tidemark.standbys b JOIN pg_namespace n ON (n.oid, n.nspname) = (b.schema, b.name) WHERE b.name = $1)", tenant).Scan(&reserved)
	if err != nil {
		return nil, err
	} else if reserved || x.mustBeNew {
		return nil, x.errTaken()
	}
	if !x.DryRun {
		if err := x.seize(ctx, tx); err != nil {
			return nil, err
		}
	}
	rows, err := tx.Query(ctx, tiesSQL, tenant, x.incoming)
	if err != nil {
		return nil, err
	}
	ties, err := pgx.CollectRows(rows, pgx.RowToStructByPos[tie])
	if err != nil {
		return nil, err
	}
	var stuck []string
	for _, t := range ties {
		if t.Create == "" || x.incoming == "" && !t.Own {
			stuck = append(stuck, t.Label)
		} else if !t.Own {
			x.result.Rebound = append(x.result.Rebound, t.Label)
		}
	}
	if len(stuck) > 0 {
		return nil, fault.New(fault.Unsafe, "these would stay with the old copy of %q: %s; drop them, try again, and then make them anew. Nothing was changed", tenant, strings.Join(stuck, ", "))
	}
	return ties, nil
}

// tie is a link between the live schema and another. Its statements hold names, so
// after the swap they mean the new tenant.
type tie struct {
	Label string
	// Own marks the live schema's foreign key to an outside table. Left on the
	// retired copy, it would stop the application from deleting that table's rows.
	Own bool
	// Create is empty for a tie that cannot be moved.
	Drop, Create string
}

const tiesSQL = `
	WITH RECURSIVE live AS (SELECT oid FROM pg_namespace WHERE nspname = $1),
	own (class, id) AS (
		SELECT 'pg_namespace'::regclass::oid, oid FROM live
		UNION
		SELECT d.classid, d.objid FROM own JOIN pg_depend d ON (d.refclassid, d.refobjid) = (class, id)
		WHERE d.deptype = 'i' OR class = 'pg_namespace'::regclass AND d.deptype = 'n' AND d.classid <> 'pg_extension'::regclass
			AND NOT EXISTS (SELECT FROM pg_depend e WHERE (e.classid, e.objid, e.deptype) = (d.classid, d.objid, 'e'))),
	dependent (class, id, sub) AS MATERIALIZED (
		SELECT DISTINCT d.classid, d.objid, d.objsubid FROM own JOIN pg_depend d ON (d.refclassid, d.refobjid) = (class, id)
		WHERE d.deptype IN ('n', 'a') AND (class <> 'pg_namespace'::regclass OR d.classid = 'pg_publication_namespace'::regclass)
			AND NOT EXISTS (SELECT FROM pg_publication p WHERE p.pubname LIKE 'tidemark\_%' AND p.oid IN (
				SELECT pnpubid FROM pg_publication_namespace WHERE (tableoid, oid) = (d.classid, d.objid)
				UNION ALL SELECT prpubid FROM pg_publication_rel WHERE (tableoid, oid) = (d.classid, d.objid)))),
	outside AS (
		SELECT * FROM dependent WHERE class IN ('pg_publication_namespace'::regclass, 'pg_publication_rel'::regclass)
			OR ` + schemaOf + ` NOT IN (quote_ident($1), quote_ident($2), 'pg_toast')),
	foreign_key AS (
		SELECT k.oid, k.conparentid, k.connamespace = (TABLE live) AS own, format('foreign key %I on %s', k.conname, k.conrelid::regclass) AS label,
			format('ALTER TABLE %s DROP CONSTRAINT %I', k.conrelid::regclass, k.conname) AS drop,
			format('ALTER TABLE %s ADD CONSTRAINT %I %s', k.conrelid::regclass, k.conname, pg_get_constraintdef(k.oid))
				|| coalesce((SELECT format('; COMMENT ON CONSTRAINT %I ON %s IS %L', k.conname, k.conrelid::regclass, description)
					FROM pg_description WHERE (objoid, classoid) = (k.oid, k.tableoid)), '') AS make
		FROM pg_constraint k JOIN pg_class r ON r.oid = k.confrelid
		WHERE k.contype = 'f' AND (k.connamespace = (TABLE live)) <> (r.relnamespace = (TABLE live)))
	SELECT label, own, drop, make FROM foreign_key WHERE conparentid = 0
	UNION ALL
	SELECT 'view ' || v.oid::regclass::text, false, '', format('CREATE OR REPLACE VIEW %s%s AS %s', v.oid::regclass,
		' WITH (' || array_to_string(v.reloptions, ', ') || ')', rtrim(pg_get_viewdef(v.oid), ';'))
	FROM outside JOIN pg_rewrite w ON (w.tableoid, w.oid, w.rulename) = (class, id, '_RETURN') JOIN pg_class v ON (v.oid, v.relkind) = (w.ev_class, 'v')
	UNION ALL
	SELECT pg_describe_object(class, id, sub), false, '', '' FROM outside
	WHERE NOT EXISTS (SELECT FROM foreign_key k WHERE class = 'pg_constraint'::regclass AND k.oid = id)
		AND NOT EXISTS (SELECT FROM pg_rewrite w JOIN pg_class v ON v.oid = w.ev_class WHERE (w.tableoid, w.oid, w.rulename, v.relkind) = (class, id, '_RETURN', 'v'))
	UNION ALL
	SELECT format('%s, the parent of %s', p.oid::regclass, c.oid::regclass), false, '', ''
	FROM pg_inherits h JOIN pg_class c ON c.oid = h.inhrelid JOIN pg_class p ON p.oid = h.inhparent
	WHERE c.relnamespace = (TABLE live) AND p.relnamespace <> (TABLE live) AND c.relkind IN ('r', 'p')
	ORDER BY 1`

// guard is the trigger function, in a retired copy, that refuses every write.
const guard = "tidemark_retired"

func (x *exchange) retire(ctx context.Context, tx pgx.Tx) error {
	function := pg.Ident(x.outgoing, guard) + "()"
	_, err := tx.Exec(ctx, "ALTER SCHEMA "+pg.Ident(x.record.Tenant)+" RENAME TO "+pg.Ident(x.outgoing)+";\n"+unwatched+";\n"+
		"CREATE FUNCTION "+function+` RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
			RAISE serialization_failure USING MESSAGE = 'this copy of the tenant has been retired', HINT = 'Run the statement again.'; END $$`)
	if err != nil {
		return err
	}
	err = execEach(ctx, tx, `
		SELECT format('CREATE TRIGGER %1$s BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON %2$s EXECUTE FUNCTION %3$s; ALTER TABLE ONLY %2$s ENABLE ALWAYS TRIGGER %1$s',
			$2::text, c.oid::regclass, $3::text)
		FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE n.nspname = $1 AND c.relkind IN ('r', 'p')
			AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (c.tableoid, c.oid, 'e'))`, x.outgoing, guard, function)
	if err == nil {
		_, err = tx.Exec(ctx, watched)
	}
	return err
}

// install gives the incoming schema the tenant's name, and any extensions that
// lived in the old one.
func (x *exchange) install(ctx context.Context, tx pgx.Tx) error {
	tenant := x.record.Tenant
	if _, err := tx.Exec(ctx, "DROP FUNCTION IF EXISTS "+pg.Ident(x.incoming, guard)+" CASCADE"); err != nil {
		return err
	}
	if tenant == x.incoming {
		// A rename is what tells the event trigger of a new tenant.
		if _, err := tx.Exec(ctx, "ALTER SCHEMA "+pg.Ident(tenant)+" RENAME TO "+pg.Ident(x.outgoing)); err != nil {
			return err
		}
	}
	if err := forget(ctx, tx, x.incoming); err != nil {
		return err
	}
	from := x.incoming
	if tenant == x.incoming {
		from = x.outgoing
	}
	if _, err := tx.Exec(ctx, "ALTER SCHEMA "+pg.Ident(from)+" RENAME TO "+pg.Ident(tenant)); err != nil {
		return err
	}
	rows, err := tx.Query(ctx, `SELECT 'extension ' || quote_ident(extname), format('ALTER EXTENSION %I SET SCHEMA %I', extname, $2::text)
		FROM pg_extension e JOIN pg_namespace n ON n.oid = e.extnamespace WHERE n.nspname = $1`, x.outgoing, tenant)
	if err != nil {
		return err
	}
	moves, err := pgx.CollectRows(rows, func(r pgx.CollectableRow) (l labelled, err error) {
		err = r.Scan(&l.label, &l.sql)
		return l, err
	})
	if err != nil {
		return err
	}
	return runAll(ctx, tx, moves)
}
