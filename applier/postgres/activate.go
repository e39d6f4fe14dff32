package postgres

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

var typeKinds = []string{"enum", "domain", "composite type", "range type"}

const reconnect = "have the application reconnect: statements that it has prepared with the tenant's own types fail until it does"

// activate gives the standby what was held back, while nobody can see it yet.
func (x *exchange) activate(ctx context.Context, tx pgx.Tx, c *schemas.Catalog) error {
	at, err := newPlace(ctx, tx, x.incoming, c)
	if err != nil {
		return err
	}
	final, err := newPlace(ctx, tx, x.record.Tenant, c)
	if err != nil {
		return err
	}
	if err := execEach(ctx, tx, revokeAll, x.incoming); err != nil {
		return err
	}
	var early []labelled
	for i := range c.Tables {
		early = append(early, labelled{"statistics", "ANALYZE " + at.table(&c.Tables[i])})
	}
	for _, o := range c.Objects {
		var oid int64
		if _, err := fmt.Sscanf(o.ID, pg.SequenceKind+":%d", &oid); err == nil {
			x.origins[at.requalify.Apply(o.Name)] = oid
		}
		switch {
		case o.Stage == schemas.StageOmitted:
			x.result.Notes = append(x.result.Notes, "not restored: "+o.Label())
		case o.Stage != schemas.StagePromote:
		case o.Requires != 0: // This locks an outside table.
			x.late = append(x.late, labelled{o.Label(), final.requalify.Apply(o.Definition)})
		default:
			early = append(early, labelled{o.Label(), at.requalify.Apply(o.Definition)})
		}
		if slices.Contains(typeKinds, o.Kind) && !slices.Contains(x.result.Notes, reconnect) {
			x.result.Notes = append(x.result.Notes, reconnect)
		}
		if o.Kind == pg.BodyKind && x.record.Tenant != c.Tenant {
			x.result.Notes = append(x.result.Notes, fmt.Sprintf("the %s may still name %q", o.Label(), c.Tenant))
		}
	}
	if x.DryRun {
		early = slices.DeleteFunc(early, func(l labelled) bool { return strings.HasPrefix(l.sql, "ANALYZE") })
	}
	return runAll(ctx, tx, slices.Concat([]labelled{{sql: unwatched}}, early, []labelled{{sql: watched}}))
}

// revokeAll takes back what default privileges gave on a standby's objects.
const revokeAll = `
	WITH own AS (SELECT oid FROM pg_namespace WHERE nspname = $1), granted (what, owner, acl) AS (
		SELECT CASE relkind WHEN 'S' THEN 'SEQUENCE ' ELSE 'TABLE ' END || oid::regclass::text, relowner, relacl FROM pg_class WHERE relnamespace = (TABLE own)
		UNION ALL SELECT 'ROUTINE ' || oid::regprocedure::text, proowner, proacl FROM pg_proc WHERE pronamespace = (TABLE own)
		UNION ALL SELECT 'TYPE ' || oid::regtype::text, typowner, typacl FROM pg_type WHERE typnamespace = (TABLE own))
	SELECT DISTINCT format('REVOKE ALL ON %s FROM %s', what, CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END)
	FROM granted, aclexplode(nullif(acl, '{}')) a WHERE a.grantee <> owner AND (a.grantee <> 0 OR what ~ '^(TABLE|SEQUENCE)')`
