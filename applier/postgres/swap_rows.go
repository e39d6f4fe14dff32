package postgres

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// swapRows replaces one tenant's rows in shared tables, and keeps the old ones.
//
// Triggers are off, and with them foreign keys' checks and cascades, so no order of
// tables can fail and no cascade can reach a neighbour. The keys are checked when
// all rows are in place. Writers wait meanwhile: one that ran beside the swap could
// update a deleted row, and lose its write without an error.
func (x *exchange) swapRows(ctx context.Context, tx pgx.Tx) error {
	if !x.DryRun {
		if err := x.lockShared(ctx, tx); err != nil {
			return err
		}
	}
	tables, err := x.matchTables(ctx, tx)
	if err != nil {
		return err
	}
	for i := 0; x.mustBeNew && i < len(tables); i++ {
		if err := x.checkName(ctx, tx, &tables[i]); err != nil {
			return err
		}
	}
	if err := asReplica(ctx, tx); err != nil {
		return err
	} else if x.DryRun {
		return errDryRun
	}
	record := x.record
	record.Tables = tables
	if err := x.keep(ctx, tx, record); err != nil {
		return err
	}
	if err := createPrivate(ctx, tx, x.outgoing); err != nil {
		return err
	}
	var steps, inserts []labelled
	for i := range tables {
		t := &tables[i]
		live, own, label := pg.Ident(t.Schema, t.Name), pg.OfTenant("t", t, record.Column, record.Tenant), fmt.Sprintf("table %q", t.Name)
		steps = append(steps,
			labelled{label, "CREATE TABLE " + pg.Ident(x.outgoing, t.Name) + " AS SELECT * FROM ONLY " + live + " t WHERE " + own},
			labelled{label, "DELETE FROM ONLY " + live + " t WHERE " + own})
		if !slices.ContainsFunc(x.record.Tables, func(was schemas.Table) bool { return was.Name == t.Name }) {
			continue
		}
		insert, err := x.insertRows(ctx, tx, t)
		if err != nil {
			return err
		}
		inserts = append(inserts, labelled{"the tenant's share of " + label, insert})
	}
	if err := runAll(ctx, tx, append(steps, inserts...)); err != nil {
		return err
	}
	for i := range tables {
		if err := x.checkKeys(ctx, tx, &tables[i]); err != nil {
			return err
		}
	}
	if err := passSequences(ctx, tx, record.Home, x.incoming, nil); err != nil {
		return err
	}
	if err := x.kept(ctx, tx); err != nil {
		return err
	}
	return discard(ctx, tx, x.incoming, false)
}

// lockShared locks the tables that have the column, and those tied to them by a
// foreign key. Reading goes on, but not SELECT FOR UPDATE, which would miss a replaced row.
func (x *exchange) lockShared(ctx context.Context, tx pgx.Tx) error {
	names, err := pg.Strings(ctx, tx, `
		WITH shared AS (
			SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace JOIN pg_attribute a ON (a.attrelid, a.attname) = (c.oid, $2)
			WHERE n.nspname = $1 AND c.relkind IN ('r', 'p'))
		SELECT oid::regclass::text FROM pg_class WHERE oid IN (
			TABLE shared UNION SELECT unnest(ARRAY[conrelid, confrelid]) FROM pg_constraint
			WHERE contype = 'f' AND (conrelid IN (TABLE shared) OR confrelid IN (TABLE shared)))
		ORDER BY relispartition, oid`, x.record.Home, x.record.Column)
	if err != nil {
		return err
	}
	return lockAll(ctx, tx, names, "EXCLUSIVE")
}

// matchTables returns the live tables that the incoming copy has rows for, having
// checked that those rows still fit, and that no others are left behind.
func (x *exchange) matchTables(ctx context.Context, tx pgx.Tx) (tables []schemas.Table, err error) {
	r := &x.record
	live, err := pg.Describe(ctx, tx, r.Home)
	if err != nil {
		return nil, err
	}
	live.Column = r.Column
	refuse := func(format string, args ...any) error {
		return fault.New(fault.Unsafe, "%s; change the table back, or copy the rows from %q by hand. Nothing was changed", fmt.Sprintf(format, args...), x.incoming)
	}
	same := func(a, b schemas.Column) bool { return a.Name == b.Name && a.Type == b.Type }
	for i := range live.Tables {
		t := &live.Tables[i]
		if !live.Holds(t) {
			continue
		}
		var hasRows bool
		if err := tx.QueryRow(ctx, "SELECT EXISTS (SELECT FROM ONLY "+pg.Ident(t.Schema, t.Name)+" t WHERE "+pg.OfTenant("t", t, r.Column, r.Tenant)+")").Scan(&hasRows); err != nil {
			return nil, err
		}
		at := slices.IndexFunc(r.Tables, func(was schemas.Table) bool { return was.Name == t.Name })
		switch {
		case hasRows && x.mustBeNew:
			return nil, x.errTaken()
		case at < 0 && slices.ContainsFunc(r.Tables, func(was schemas.Table) bool { return rootOf(live, was.ID) == rootOf(live, t.ID) }):
			tables = append(tables, *t) // A newer partition had no rows then.
		case at < 0 && hasRows:
			return nil, refuse("table %q is newer than the copy, and has rows of the tenant", t.Name)
		case at < 0:
		case !slices.EqualFunc(t.Stored(), r.Tables[at].Stored(), same):
			return nil, refuse("the columns of table %q have changed since", t.Name)
		default:
			tables = append(tables, *t)
		}
	}
	var ids []int64
	for _, was := range r.Tables {
		at := slices.IndexFunc(tables, func(t schemas.Table) bool { return t.Name == was.Name })
		if at < 0 {
			return nil, refuse("table %q has been dropped or renamed since", was.Name)
		}
		ids = append(ids, tables[at].ID)
	}
	unstoppable, err := pg.Strings(ctx, tx, `
		SELECT pg_describe_object(tableoid, oid, 0) FROM pg_trigger WHERE tgrelid::int8 = ANY ($1) AND tgenabled IN ('A', 'R')
		UNION ALL SELECT pg_describe_object(tableoid, oid, 0) FROM pg_rewrite WHERE ev_class::int8 = ANY ($1) AND ev_enabled IN ('A', 'R')
		UNION ALL SELECT pg_describe_object(tableoid, oid, 0) FROM pg_constraint WHERE conrelid::int8 = ANY ($1) AND contype = 'x' AND condeferrable`, ids)
	if err == nil && len(unstoppable) > 0 {
		err = fault.New(fault.Unsafe, "these would fire, or could not be checked, while the rows are replaced: %s; disable or drop them for now. Nothing was changed", strings.Join(unstoppable, ", "))
	}
	return tables, err
}

// rootOf returns the top of a table's tree of partitions.
func rootOf(c *schemas.Catalog, table int64) int64 {
	for _, o := range c.Objects {
		if o.Kind == pg.PartitionKind && o.Table == table {
			return rootOf(c, o.Requires)
		}
	}
	return table
}

// checkName refuses a tenant's name that its column would turn into another, as an
// integer column does 02.
func (x *exchange) checkName(ctx context.Context, tx pgx.Tx, t *schemas.Table) error {
	column := t.Columns[slices.IndexFunc(t.Columns, func(c schemas.Column) bool { return c.Name == x.record.Column })]
	var stored string
	err := tx.QueryRow(ctx, "SELECT format('%s', "+pg.Literal(x.record.Tenant)+"::"+column.Type+")").Scan(&stored)
	if err == nil && stored != x.record.Tenant || strings.HasPrefix(pg.Code(err), "22") {
		return fault.New(fault.Unsafe, "column %q of table %q cannot hold %q as it is written; give --as a name that it can", column.Name, t.Name, x.record.Tenant)
	}
	return err
}

// insertRows goes through text where the copy has a type of its own.
func (x *exchange) insertRows(ctx context.Context, tx pgx.Tx, t *schemas.Table) (string, error) {
	from := pg.Ident(x.incoming, t.Name)
	var types map[string]string
	err := tx.QueryRow(ctx, "SELECT jsonb_object_agg(attname, format_type(atttypid, atttypmod)) FROM pg_attribute WHERE attrelid = $1::text::regclass AND attnum > 0", from).Scan(&types)
	var values []string
	for _, c := range t.Stored() {
		value := "s." + pg.Ident(c.Name)
		if c.Name == x.record.Column {
			value = pg.Literal(x.record.Tenant)
		} else if types[c.Name] != c.Type {
			value += "::text::" + c.Type
		}
		values = append(values, value)
	}
	return "INSERT INTO " + pg.CopyTarget(t.Schema, t, t.Stored()) + " OVERRIDING SYSTEM VALUE SELECT " + strings.Join(values, ", ") + " FROM ONLY " + from + " s", err
}

// keyChecks gives, for one table, the queries that find what its switched-off
// constraints would have refused. $2 picks the tenant's rows of t, and $3 holds the
// rows that they replaced.
const keyChecks = `
	WITH line AS (SELECT $1::oid AS id UNION SELECT relid FROM pg_partition_ancestors($1::oid)),
	foreign_key AS (
		SELECT k.oid, k.conrelid, k.confrelid, format('foreign key %I on %s', k.conname, k.conrelid::regclass) AS label,
			concat((SELECT 'ONLY ' FROM pg_class WHERE oid = k.confrelid AND relkind = 'r'), k.confrelid::regclass) AS parent,
			concat((SELECT 'ONLY ' FROM pg_class WHERE oid = k.conrelid AND relkind = 'r'), k.conrelid::regclass) AS child,
			string_agg(format('t.%I IS NOT NULL', c.attname), ' AND ') AS filled,
			string_agg(format('p.%I OPERATOR(%s.%s) t.%I', p.attname, o.oprnamespace::regnamespace, o.oprname, c.attname), ' AND ') AS joined
		FROM pg_constraint k, unnest(k.conkey, k.confkey, k.conpfeqop) x (child, parent, equals), pg_attribute c, pg_attribute p, pg_operator o
		WHERE k.contype = 'f' AND k.conparentid = 0 AND k.convalidated AND (k.conrelid IN (TABLE line) OR k.confrelid IN (TABLE line))
			AND (c.attrelid, c.attnum) = (k.conrelid, x.child) AND (p.attrelid, p.attnum) = (k.confrelid, x.parent) AND o.oid = x.equals
		GROUP BY k.oid)
	SELECT label || ': a restored row refers to a row that is gone',
		format('SELECT FROM ONLY %s t WHERE %s AND %s AND NOT EXISTS (SELECT FROM %s p WHERE %s)', $1::oid::regclass, $2::text, filled, parent, joined)
	FROM foreign_key WHERE conrelid IN (TABLE line)
	UNION ALL
	SELECT label || ': a row that stays refers to one that would go',
		format('SELECT FROM %s t WHERE EXISTS (SELECT FROM %s p WHERE %s) AND NOT EXISTS (SELECT FROM %s p WHERE %3$s)', child, $3::text, joined, parent)
	FROM foreign_key WHERE confrelid IN (TABLE line)
	UNION ALL
	SELECT format('constraint %I on %s: a restored row has a neighbour''s key', k.conname, k.conrelid::regclass),
		format('SELECT FROM ONLY %s WHERE %s GROUP BY %s HAVING count(*) > 1', k.conrelid::regclass,
			coalesce(string_agg(format('%I IS NOT NULL', a.attname), ' AND ') FILTER (WHERE NOT i.indnullsnotdistinct), 'true'), string_agg(quote_ident(a.attname), ', '))
	FROM pg_constraint k JOIN pg_index i ON i.indexrelid = k.conindid JOIN pg_attribute a ON a.attrelid = k.conrelid AND a.attnum = ANY (k.conkey)
	WHERE k.conrelid = $1::oid AND k.contype IN ('p', 'u') AND k.condeferrable GROUP BY k.oid`

func (x *exchange) checkKeys(ctx context.Context, tx pgx.Tx, t *schemas.Table) error {
	rows, err := tx.Query(ctx, keyChecks, uint32(t.ID), pg.OfTenant("t", t, x.record.Column, x.record.Tenant), pg.Ident(x.outgoing, t.Name))
	if err != nil {
		return err
	}
	checks, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct{ Violation, Query string }])
	for _, check := range checks {
		var violated bool
		if err == nil {
			err = tx.QueryRow(ctx, "SELECT EXISTS ("+check.Query+")").Scan(&violated)
		}
		if violated {
			return fault.New(fault.Unsafe, "%s; mend those rows, and try again. Nothing was changed", check.Violation)
		}
	}
	return err
}
