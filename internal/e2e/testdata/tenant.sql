-- pgbench's tables, made small, and one with what they lack. Every row with text
-- holds the mark that must never reach a log.
CREATE TABLE pgbench_branches (bid int PRIMARY KEY, bbalance int NOT NULL, filler text);
CREATE TABLE pgbench_tellers (tid int PRIMARY KEY, bid int REFERENCES pgbench_branches, tbalance int NOT NULL, filler text);
CREATE TABLE pgbench_accounts (aid int PRIMARY KEY, bid int REFERENCES pgbench_branches, abalance int NOT NULL, filler char(84));
CREATE TABLE pgbench_history (tid int, bid int, aid int, delta int, mtime timestamp, filler text DEFAULT 'r0wvalue');
CREATE TABLE notes (
  id serial PRIMARY KEY,
  aid int NOT NULL REFERENCES pgbench_accounts,
  stars int CHECK (stars >= 0),
  body text NOT NULL DEFAULT 'r0wvalue'
);
CREATE INDEX ON notes (aid);

INSERT INTO pgbench_branches SELECT n, 0, 'r0wvalue' FROM generate_series(1, 2) n;
INSERT INTO pgbench_tellers SELECT n, 1 + n % 2, 0, 'r0wvalue' FROM generate_series(1, 10) n;
INSERT INTO pgbench_accounts SELECT n, 1 + n % 2, 0, 'r0wvalue ' || current_schema FROM generate_series(1, 2000) n;
INSERT INTO notes (aid) SELECT n FROM generate_series(1, 100) n;
