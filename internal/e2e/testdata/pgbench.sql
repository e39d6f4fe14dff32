-- pgbench's own transaction, with inserts, deletes, values stored out of line and
-- rollbacks added. It writes pgbench_accounts first, which the oracle relies on.
\set aid random(1, 2000)
\set bid random(1, 2)
\set tid random(1, 10)
\set delta random(-5000, 5000)
\set extra random(1, 20)
BEGIN;
UPDATE pgbench_accounts SET abalance = abalance + :delta WHERE aid = :aid;
UPDATE pgbench_tellers SET tbalance = tbalance + :delta WHERE tid = :tid;
UPDATE pgbench_branches SET bbalance = bbalance + :delta WHERE bid = :bid;
INSERT INTO pgbench_history (tid, bid, aid, delta, mtime) VALUES (:tid, :bid, :aid, :delta, CURRENT_TIMESTAMP);
\if :extra <= 3
INSERT INTO notes (aid) VALUES (:aid);
\elif :extra = 4
INSERT INTO notes (aid, body) SELECT :aid, 'r0wvalue' || string_agg(md5(random()::text), '') FROM generate_series(1, 120);
\elif :extra <= 7
UPDATE notes SET stars = :tid WHERE id = (SELECT max(id) FROM notes);
\elif :extra <= 9
DELETE FROM notes WHERE id = (SELECT min(id) FROM notes);
\endif
\if :extra = 20
ROLLBACK;
\else
COMMIT;
\endif
