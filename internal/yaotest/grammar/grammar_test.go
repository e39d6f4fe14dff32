package grammar

import "testing"

const create = `CREATE TABLE "d"."t" ("a" BIGINT NOT NULL, "b" VARCHAR(8), "c" DECIMAL(9,2) DEFAULT 1.5, "x" INT, "m" MODIFYTIME, PRIMARY KEY ("a", "b"))`

func newChecker(t testing.TB, mysql bool) *Checker {
	c := &Checker{MySQL: mysql}
	if err := c.CheckAll([]string{create, `ALTER TABLE "d"."t" DROP COLUMN "x"`}); err != nil {
		t.Fatal(err)
	}
	return c
}

var inside = []string{
	`REPLACE INTO "d"."t" ("a", "b", "c") VALUES (1,'it''s \\ \n',NULL),((-9223372036854775807 - 1),X'00ff',-1.50)`,
	"INSERT INTO d.u (a) VALUES ('` USE -- ON DUPLICATE KEY')",
	`INSERT INTO d.u (a, b, c, d) VALUES (DATE '2026-01-31', TIME '12:00:00', TIMESTAMP '2026-01-31 12:00:00.123456', 1.5e+30)`,
	`UPDATE d.t SET c = c + 1 WHERE b = '' AND a = 1`, `DELETE FROM d.t WHERE a = -1 AND b = 'x'`,
	`SELECT /*+READ_CONSISTENCY(STRONG)*/ a, CAST(c AS DOUBLE) FROM d.t WHERE (a, b) IN ((1,'x'),(2,'y')) ORDER BY a, b LIMIT 5 FOR UPDATE`,
	`SELECT CURRENT_TIMESTAMP`, `BEGIN`, `commit`, `ROLLBACK`, `TRUNCATE TABLE d.t`, `USING DATABASE d`, `CREATE DATABASE "a""b"`, `DROP DATABASE d`,
	`RENAME TABLE d.t TO d.u`, `DROP TABLE IF EXISTS d.t`, `ALTER TABLE d.t ALTER COLUMN c SET NOT NULL, ADD y INT`, `SHOW CREATE TABLE d.t`,
	`CREATE INDEX i ON d.t (c) STORING (b)`, `DROP INDEX i ON d.t`, `GRANT SELECT, GRANT OPTION ON d.* TO 'u'`, `REVOKE ALL PRIVILEGES ON d.t FROM 'u'`,
}

var onlyMySQL = []string{
	`SET sql_mode = 'ANSI_QUOTES', autocommit = 1`, `SELECT a FROM information_schema.tables`,
	`CREATE TABLE d.u (a MEDIUMBLOB, PRIMARY KEY (a))`, `CREATE TABLE d.u (a DATETIME(6), PRIMARY KEY (a))`, `CREATE TABLE d.u (a INT, PRIMARY KEY (a)) ENGINE=InnoDB`,
	`CREATE INDEX i ON d.t (b(4))`, `GRANT LOCK TABLES ON d.* TO 'u'`, `GRANT SELECT ON d.* TO 'u'@'%'`,
	`SELECT TIME '-25:00:00'`, `SELECT TIME '12:00:00.5'`, `SELECT -9223372036854775808`, "SELECT \"a\nb\" FROM d.t", `SELECT "a\" FROM d.t`,
}

var outside = []string{
	``, "SELECT `a` FROM d.t", `USE d`, `START TRANSACTION`, `LOCK TABLES d.t WRITE`, `SELECT GET_LOCK('a', 1)`, `SELECT @@version`, `SET NAMES utf8`,
	`INSERT IGNORE INTO d.u (a) VALUES (1)`, `INSERT INTO d.u (a) VALUES (1) ON DUPLICATE KEY UPDATE a = 2`, `INSERT INTO d.u (a) SELECT 1`,
	`INSERT INTO d.u (a) VALUES (X'')`, `INSERT INTO d.u (a) VALUES (X'0')`, `INSERT INTO d.u (a) VALUES (_binary'a')`, `INSERT INTO d.u (a) VALUES ('\0')`,
	`INSERT INTO d.u (a) VALUES ("text")`, `INSERT INTO d.u (a) VALUES ('a)`, `INSERT INTO d.u (a) VALUES (1, 2)`, `INSERT INTO d.u (a) VALUES (DATE '2026-1-1')`,
	`REPLACE INTO d.t VALUES (1, 'a', 2)`, `REPLACE INTO d.t (a, b) VALUES (1, 'a')`, `REPLACE INTO d.t (a, b, c, m) VALUES (1, 'a', 2, NULL)`,
	`UPDATE d.t SET c = 1`, `UPDATE d.t SET c = 1 WHERE a = 1`, `UPDATE d.t SET a = 2 WHERE a = 1 AND b = ''`, `UPDATE d.t SET c = 1 WHERE a = 1 AND b > ''`,
	`DELETE FROM d.t`, `DELETE FROM d.t WHERE a = 1 OR b = ''`, `DELETE FROM d.t WHERE a = 1 AND b = '' LIMIT 1`, `BEGIN; COMMIT`, `COMMIT -- done`,
	`CREATE DATABASE IF NOT EXISTS d`, `DROP DATABASE IF EXISTS d`, `CREATE DATABASE a234567890123456`, `CREATE TABLE d.u (a INT)`,
	`CREATE TABLE d.u (a TEXT, PRIMARY KEY (a))`, `CREATE TABLE d.u (a VARCHAR, PRIMARY KEY (a))`, `CREATE TABLE d.u LIKE d.t`,
	`RENAME TABLE d.t TO e.t`, `RENAME TABLE d.t TO d.u, d.v TO d.t`, `GRANT SELECT ON d.* TO 'u' IDENTIFIED BY 'p'`, `CREATE USER 'u' IDENTIFIED BY 'p'`,
}

func TestGrammar(t *testing.T) {
	for _, c := range []struct {
		statements     []string
		yaoBase, mysql bool
	}{{inside, true, true}, {onlyMySQL, false, true}, {outside, false, false}} {
		for _, statement := range c.statements {
			for mysql, passes := range map[bool]bool{false: c.yaoBase, true: c.mysql} {
				if _, err := newChecker(t, mysql).Check(statement); (err == nil) != passes {
					t.Errorf("with MySQL %v, %s gives %v", mysql, statement, err)
				}
			}
		}
	}
}

func TestValuesOfTokens(t *testing.T) {
	s, err := new(Checker).Check(`SELECT "a\\b""\n", 'c''\'\t', X'00Ff'`)
	if err != nil || s.Tokens[1] != (Token{Name, "a\\b\"\n"}) || s.Tokens[3] != (Token{String, "c''\t"}) || s.Tokens[5] != (Token{String, "\x00\xff"}) {
		t.Errorf("got %v, %v", s, err)
	}
}

func FuzzCheck(f *testing.F) {
	for _, statement := range append(inside, outside...) {
		f.Add(statement, false)
	}
	f.Fuzz(func(t *testing.T, statement string, mysql bool) { _, _ = newChecker(t, mysql).Check(statement) })
}
