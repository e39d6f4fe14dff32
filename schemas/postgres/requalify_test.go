package postgres

import (
	"testing"

	"github.com/tidemark-backup/tidemark/schemas"
)

func TestRequalifyChangesOwnNamesAndNoOthers(t *testing.T) {
	c := &schemas.Catalog{Objects: []schemas.Object{{Symbols: []string{"t.orders", `t."it's"`, "t.f"}}}}
	r := NewRequalifier(c, "t", `"S'1"`)
	for from, want := range map[string]string{
		"ALTER TABLE t.orders ADD CHECK (t.f(x) > t.citext_cmp(y))":                 `ALTER TABLE "S'1".orders ADD CHECK ("S'1".f(x) > t.citext_cmp(y))`,
		"COMMENT ON COLUMN t.orders.n IS 't.orders'":                                `COMMENT ON COLUMN "S'1".orders.n IS 't.orders'`,
		`DEFAULT nextval('t."it''s"'::regclass)`:                                    `DEFAULT nextval('"S''1"."it''s"'::regclass)`,
		"t.orders_old, at.orders, \"t.orders\", t.orders[]":                         `t.orders_old, at.orders, "t.orders", "S'1".orders[]`,
		"CREATE FUNCTION t.f() AS $function$ it's t.orders $function$ SET x TO t.f": `CREATE FUNCTION "S'1".f() AS $function$ it's t.orders $function$ SET x TO "S'1".f`,
		"GRANT USAGE ON SCHEMA t TO t; GRANT USAGE ON SCHEMA t2 TO t":               `GRANT USAGE ON SCHEMA "S'1" TO t; GRANT USAGE ON SCHEMA t2 TO t`,
		"CREATE SCHEMA IF NOT EXISTS t":                                             `CREATE SCHEMA IF NOT EXISTS "S'1"`,
		"SELECT a.schema t.orders, myschema t":                                      `SELECT a.schema "S'1".orders, myschema t`,
		"CREATE TABLE t.orders (schema t.f, schema t.citext)":                       `CREATE TABLE "S'1".orders (schema "S'1".f, schema t.citext)`,
	} {
		if got := r.Apply(from); got != want {
			t.Errorf("%s\ngot  %s\nwant %s", from, got, want)
		}
	}
}
