package demo

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

const customers, firstOrders = 1000, 20000

// shop is one tenant's application. Its schema's name is one of the demo's own.
type shop struct {
	db     *pgxpool.Pool
	schema string
	taken  atomic.Int64
	// till is held while an order is taken, so that the books can be read at rest.
	till sync.Mutex
}

func openShop(ctx context.Context, db *pgxpool.Pool, schema string) (*shop, error) {
	_, err := db.Exec(ctx, fmt.Sprintf(`
		CREATE SCHEMA %[1]s;
		CREATE TABLE %[1]s.customers (id serial PRIMARY KEY, name text NOT NULL, spent numeric(12,2) NOT NULL DEFAULT 0);
		CREATE TABLE %[1]s.orders (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, customer int NOT NULL REFERENCES %[1]s.customers,
			total numeric(12,2) NOT NULL CHECK (total > 0), placed timestamptz NOT NULL DEFAULT now());
		CREATE INDEX ON %[1]s.orders (customer);
		INSERT INTO %[1]s.customers (name) SELECT 'Customer ' || n FROM generate_series(1, %[2]d) n;
		INSERT INTO %[1]s.orders (customer, total) SELECT 1 + n %% %[2]d, 19.99 + n %% 80 FROM generate_series(1, %[3]d) n`,
		schema, customers, firstOrders))
	return &shop{db: db, schema: schema}, err
}

// trade takes orders until ctx ends. Any order that fails ends the demo.
func (s *shop) trade(ctx context.Context) error {
	order := fmt.Sprintf(`WITH o AS (INSERT INTO %[1]s.orders (customer, total) VALUES ($1, 1 + random() * 99) RETURNING *)
		UPDATE %[1]s.customers c SET spent = spent + o.total FROM o WHERE c.id = o.customer`, s.schema)
	for tick := time.Tick(3 * time.Millisecond); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-tick:
		}
		s.till.Lock()
		_, err := s.db.Exec(context.WithoutCancel(ctx), order, 1+rand.IntN(customers))
		if err == nil {
			s.taken.Add(1)
		}
		s.till.Unlock()
		if err != nil {
			return fmt.Errorf("an order of %s failed: %w", s.schema, err)
		}
	}
}

// The second migration rounds every total, and drops a column that was still needed.
const (
	goodMigration = "ALTER TABLE orders ADD COLUMN currency text NOT NULL DEFAULT 'EUR'"
	badMigration  = "ALTER TABLE orders ALTER total TYPE int; ALTER TABLE customers DROP COLUMN name"
)

// migrate runs a migration, and returns the books and the time just before it.
func (s *shop) migrate(ctx context.Context, migration string) (before books, at time.Time, err error) {
	s.till.Lock()
	defer s.till.Unlock()
	if before, err = readBooks(ctx, s.db, s.schema); err == nil {
		err = s.db.QueryRow(ctx, "SELECT clock_timestamp()").Scan(&at)
	}
	if err == nil {
		_, err = s.db.Exec(ctx, "SET LOCAL search_path = "+s.schema+"; "+migration)
	}
	return before, at, err
}

// awaitOrder waits until the shop has taken another order.
func (s *shop) awaitOrder(ctx context.Context) error {
	for taken := s.taken.Load(); s.taken.Load() == taken; time.Sleep(10 * time.Millisecond) {
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

// sample shows the first order and its customer.
func sample(ctx context.Context, db *pgxpool.Pool, schema string) (text string, err error) {
	err = db.QueryRow(ctx, fmt.Sprintf(`SELECT concat('order 1: ', o.total, ' ', o.currency, ', from ', coalesce(to_jsonb(c) ->> 'name', '(no name)'))
		FROM %[1]s.orders o JOIN %[1]s.customers c ON c.id = o.customer WHERE o.id = 1`, schema)).Scan(&text)
	return text, err
}

// audit checks that the shop has every order that it ever took.
func (s *shop) audit(ctx context.Context) error {
	s.till.Lock()
	defer s.till.Unlock()
	b, err := readBooks(ctx, s.db, s.schema)
	if want := firstOrders + s.taken.Load(); err == nil && b.orders != want {
		err = fmt.Errorf("%s has %d orders, and took %d", s.schema, b.orders, want)
	}
	return err
}

// books sums up every row of a shop.
type books struct {
	orders   int64
	checksum string
}

func (b books) String() string {
	return fmt.Sprintf("%d orders, md5 of all rows %s", b.orders, b.checksum)
}

func readBooks(ctx context.Context, db *pgxpool.Pool, schema string) (b books, err error) {
	err = db.QueryRow(ctx, fmt.Sprintf(`SELECT (SELECT count(*) FROM %[1]s.orders), md5(concat(
		(SELECT string_agg(o::text, '' ORDER BY id) FROM %[1]s.orders o),
		(SELECT string_agg(c::text, '' ORDER BY id) FROM %[1]s.customers c)))`, schema)).Scan(&b.orders, &b.checksum)
	return b, err
}
