package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// retirement is the record of a copy that was put aside.
type retirement struct {
	Standby string `json:"standby"`
	Tenant  string `json:"tenant"`
	// From is the copy that took its place.
	From string       `json:"from"`
	Time schemas.Time `json:"time"`
	// Undone marks the copy that an undo put aside, which is not undone in its turn.
	Undone bool `json:"undone,omitempty"`

	// Promoted is the schema that took the tenant's name, and Revive puts back what
	// was taken off the retired one.
	Promoted uint32   `json:"promoted,omitempty"`
	Revive   []string `json:"revive,omitempty"`

	// Sequences are where the retired one's stood before they were used up.
	Sequences []sequenceState `json:"sequences,omitempty"`

	// For a tenant of shared tables: those tables as they were, and where.
	Home   string          `json:"home,omitempty"`
	Column string          `json:"column,omitempty"`
	Tables []schemas.Table `json:"tables,omitempty"`
}

// exchange puts one copy in a tenant's place, and the tenant aside, in a transaction.
// A promotion and its undoing are the same exchange.
type exchange struct {
	applier.Swapping
	job string
	// incoming is empty when undoing the promotion of a tenant that did not exist.
	incoming, outgoing string
	record             retirement
	result             applier.Swap
	// revived are the incoming copy's sequences, if it is a retired one.
	revived []sequenceState
	// held are the live tenant's.
	held      []sequenceState
	attempts  int
	mustBeNew bool
	// late runs on the incoming copy once the live tenant is locked.
	late []labelled
	// origins has the OID that each incoming sequence had in the tenant.
	origins map[string]int64
}

type labelled struct{ label, sql string }

func (s *server) Promote(ctx context.Context, p applier.Promotion) (*applier.Swap, error) {
	c := p.Catalog
	tenant := cmp.Or(p.As, c.Tenant)
	x := &exchange{Swapping: p.Swapping, incoming: p.Standby, origins: map[string]int64{}, record: retirement{Standby: p.Standby, Tenant: tenant}}
	if c.Column != "" {
		x.record.Home, x.record.Column, x.record.Tables = c.Home, c.Column, c.Tables
	} else if err := s.CheckName(tenant); err != nil {
		return nil, err
	}
	return x.run(ctx, s.conn, func(tx pgx.Tx) error {
		err := tx.QueryRow(ctx, "SELECT job FROM tidemark.standbys WHERE name = $1 FOR UPDATE", p.Standby).Scan(&x.job)
		if err == nil {
			x.outgoing, err = retiredName(ctx, tx, tenant)
		}
		if err == nil && p.As != "" {
			err = x.checkNew(ctx, tx)
		}
		if err == nil {
			err = x.untilLocked(ctx, tx, p.Standby, func(tx pgx.Tx) error { return lockTables(ctx, tx, p.Standby, "SHARE") })
		}
		if err == nil {
			err = p.Unchanged(ctx)
		}
		if err == nil && c.Column == "" {
			err = x.activate(ctx, tx, c)
		}
		return err
	})
}

func (x *exchange) run(ctx context.Context, conn *pgx.Conn, prepare func(pgx.Tx) error) (*applier.Swap, error) {
	err := pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		// A promotion must outlive a failover, like the application's own commits.
		if _, err := tx.Exec(ctx, "SET LOCAL synchronous_commit = on"); err != nil {
			return err
		}
		x.result = applier.Swap{Notes: []string{}}
		if err := prepare(tx); err != nil {
			return err
		}
		swap := x.swapSchemas
		if x.record.Column != "" {
			swap = x.swapRows
		}
		return x.untilLocked(ctx, tx, x.record.Tenant, func(tx pgx.Tx) error {
			x.result.Tenant, x.result.From, x.result.Retired, x.result.Rebound = x.record.Tenant, x.incoming, x.outgoing, []string{}
			return swap(ctx, tx)
		})
	})
	switch {
	case err == nil || errors.Is(err, errDryRun):
		return &x.result, nil
	case pg.Code(err) == pg.InsufficientPrivilege:
		return nil, fault.New(fault.Usage, "%s; the role must be a member of the roles that own the tenant's objects, or give --into with a superuser's URL", cause(err))
	}
	return nil, pg.Explain(err)
}

// cause is an error's text without its fix.
func cause(err error) string {
	text, _, _ := strings.Cut(pg.Explain(err).Error(), "; ")
	return text
}

// untilLocked tries attempt until it gets its locks. The application's statements
// queue behind a wait of ours, so each is short, and ends before the server would
// look for a deadlock and cancel the application's side.
func (x *exchange) untilLocked(ctx context.Context, tx pgx.Tx, name string, attempt func(pgx.Tx) error) error {
	if _, err := tx.Exec(ctx, "SET LOCAL lock_timeout = '300ms'"); err != nil {
		return err
	}
	for deadline := time.Now().Add(x.LockTimeout); ; time.Sleep(200 * time.Millisecond) {
		err := pgx.BeginFunc(ctx, tx, attempt)
		if code := pg.Code(err); ctx.Err() != nil || code != pg.LockNotAvailable && code != pg.Canceled && code != pg.Deadlock && !errors.Is(err, errInUse) {
			return err
		}
		if time.Now().After(deadline) {
			return fault.New(fault.Unsafe, "open transactions kept %q, or a table that it has foreign keys with, locked or in view for %s, and nothing was changed; end them (see pg_stat_activity), or raise --lock-timeout", name, x.LockTimeout)
		}
	}
}

func lockTables(ctx context.Context, tx pgx.Tx, schema, mode string) error {
	names, err := pg.Strings(ctx, tx, `SELECT c.oid::regclass::text FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE n.nspname = $1 AND c.relkind IN ('r', 'p') ORDER BY c.relispartition, c.oid`, schema)
	if err != nil {
		return err
	}
	return lockAll(ctx, tx, names, mode)
}

func lockAll(ctx context.Context, tx pgx.Tx, tables []string, mode string) error {
	if len(tables) == 0 {
		return nil
	}
	_, err := tx.Exec(ctx, "SET LOCAL statement_timeout = '700ms'; LOCK TABLE ONLY "+strings.Join(tables, ", ONLY ")+" IN "+mode+" MODE; SET LOCAL statement_timeout = 0")
	return err
}

// retiredName finds a free name that fits, however long the tenant's is.
func retiredName(ctx context.Context, tx pgx.Tx, tenant string) (string, error) {
	for n := 1; ; n++ {
		suffix := fmt.Sprintf("_retired_%d", n)
		stem := tenant[:min(len(tenant), maxName-len(suffix))]
		for !utf8.ValidString(stem) {
			stem = stem[:len(stem)-1]
		}
		if strings.HasPrefix(stem+suffix, "pg_") {
			stem = "_" + stem[1:]
		}
		var taken bool
		err := tx.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pg_namespace WHERE nspname = $1) OR EXISTS (SELECT FROM tidemark.standbys WHERE name = $1)", stem+suffix).Scan(&taken)
		if err != nil || !taken {
			return stem + suffix, err
		}
	}
}

// checkNew refuses a new tenant's name that is in use. Rows are checked under lock.
func (x *exchange) checkNew(ctx context.Context, tx pgx.Tx) error {
	x.mustBeNew = true
	if x.record.Column != "" || x.record.Tenant == x.incoming {
		return nil
	}
	taken, err := schemaOID(ctx, tx, x.record.Tenant)
	if err == nil && taken != 0 {
		err = x.errTaken()
	}
	return err
}

func (x *exchange) errTaken() error {
	return fault.New(fault.Unsafe, "the name %q is taken; give --as another, or leave it out to replace the standby's own tenant", x.record.Tenant)
}

// runAll turns a statement that the database as it is now cannot take into a
// refusal that names it.
func runAll(ctx context.Context, tx pgx.Tx, statements []labelled) error {
	for _, s := range statements {
		_, err := tx.Exec(ctx, s.sql)
		if code := pg.Code(err); code != pg.InsufficientPrivilege && len(code) > 2 && slices.Contains([]string{"0A", "22", "23", "2B", "42"}, code[:2]) {
			return fault.New(fault.Unsafe, "%s does not fit the database as it is now: %s; mend that, and try again. Nothing was changed", s.label, cause(err))
		} else if err != nil {
			return err
		}
	}
	return nil
}

// keep records the outgoing copy. It comes before that copy gets its name, so that
// the event trigger never takes it for a tenant.
func (x *exchange) keep(ctx context.Context, tx pgx.Tx, record retirement) error {
	var now time.Time
	if err := tx.QueryRow(ctx, "SELECT clock_timestamp()").Scan(&now); err != nil {
		return err
	}
	record.From, record.Time = x.incoming, schemas.TimeOf(now)
	x.result.Time = record.Time
	_, err := tx.Exec(ctx, `INSERT INTO tidemark.standbys (name, job, retired) VALUES ($1, $2, $3)
		ON CONFLICT (name) DO UPDATE SET schema = NULL, job = excluded.job, retired = excluded.retired`, x.outgoing, x.job, record)
	return err
}

// kept completes keep's record once the copy has its name, or turns out not to exist.
func (x *exchange) kept(ctx context.Context, tx pgx.Tx) error {
	_, err := tx.Exec(ctx, "UPDATE tidemark.standbys SET schema = coalesce((SELECT oid FROM pg_namespace WHERE nspname = $1), 0) WHERE name = $1", x.outgoing)
	return err
}
