-- One of every kind of object that a standby is given.
CREATE SCHEMA t_a;
SET search_path = t_a;
CREATE TYPE mood AS ENUM ('sad', 'it''s ok', 'happy');
CREATE TYPE path AS ENUM ('left', 'right'); -- pg_catalog has one too
CREATE FUNCTION positive(n numeric) RETURNS boolean LANGUAGE sql IMMUTABLE AS 'SELECT n > 0';
CREATE DOMAIN price AS numeric(10, 2) DEFAULT 1 NOT NULL CHECK (positive(VALUE));
ALTER DOMAIN price ADD CONSTRAINT modest CHECK (VALUE < 100000) NOT VALID;
CREATE DOMAIN feeling AS mood;
CREATE TYPE address AS (street text COLLATE "POSIX", mood mood);
CREATE TYPE span AS RANGE (subtype = float8, subtype_diff = float8mi);
CREATE COLLATION plain (LC_COLLATE = 'C', LC_CTYPE = 'C');
CREATE SEQUENCE tickets AS int INCREMENT 5 START 100 CACHE 1 CYCLE;
CREATE SEQUENCE countdown INCREMENT -1;
CREATE FUNCTION twice(n int) RETURNS int LANGUAGE sql IMMUTABLE RETURN 2 * n;

CREATE TABLE customers (
  id serial PRIMARY KEY WITH (fillfactor = 70), name text COLLATE plain NOT NULL, home address, way t_a.path DEFAULT 'left',
  email varchar(40) UNIQUE, ticket int DEFAULT nextval('tickets'), down bigint DEFAULT nextval('countdown'), doc text, gone int
) WITH (fillfactor = 90);
ALTER TABLE customers DROP COLUMN gone, ALTER doc SET STORAGE EXTERNAL, ALTER name SET STATISTICS 50;
CREATE TABLE orders (
  id bigint GENERATED ALWAYS AS IDENTITY (START 10 INCREMENT 2) PRIMARY KEY, customer int REFERENCES customers ON DELETE CASCADE,
  total price, doubled int GENERATED ALWAYS AS (twice(customer)) STORED, during span, rank int,
  UNIQUE (rank) DEFERRABLE INITIALLY DEFERRED, EXCLUDE USING gist (during WITH &&), CHECK (total < 5000)
);
ALTER TABLE orders ADD CONSTRAINT late CHECK (rank > -5) NOT VALID;
CREATE INDEX partial ON orders (customer DESC) INCLUDE (total) WHERE total > 10::numeric;
CREATE UNIQUE INDEX lowered ON customers (lower(name));
ALTER TABLE customers CLUSTER ON lowered;
CREATE STATISTICS related ON customer, total FROM orders;

CREATE TABLE events (id serial, day date NOT NULL, note text DEFAULT 'none' CHECK (note <> ''), customer int REFERENCES customers, PRIMARY KEY (id, day))
  PARTITION BY RANGE (day);
CREATE TABLE events_old PARTITION OF events FOR VALUES FROM (MINVALUE) TO ('2020-01-01');
CREATE TABLE events_new PARTITION OF events DEFAULT PARTITION BY HASH (id);
CREATE TABLE events_new_0 PARTITION OF events_new FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE events_new_1 PARTITION OF events_new FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE INDEX ON events (note);
CREATE TABLE remarks (event int, day date, FOREIGN KEY (event, day) REFERENCES events);

CREATE TABLE feelings (f feeling NOT NULL, n int NOT NULL, doc text);
CREATE UNIQUE INDEX feelings_key ON feelings (n, f);
ALTER TABLE feelings REPLICA IDENTITY USING INDEX feelings_key;
CREATE UNLOGGED TABLE cache (k text PRIMARY KEY);

CREATE VIEW spending WITH (security_barrier) AS SELECT c.id, c.name, sum(o.total) AS total FROM customers c JOIN orders o ON o.customer = c.id GROUP BY c.id;
CREATE MATERIALIZED VIEW best AS SELECT * FROM spending WHERE total > 5::numeric;
CREATE UNIQUE INDEX ON best (id);
CREATE MATERIALIZED VIEW very_best AS SELECT id FROM best;
CREATE MATERIALIZED VIEW unfilled AS SELECT 1 AS one WITH NO DATA;
CREATE FUNCTION top() RETURNS SETOF spending LANGUAGE sql AS 'SELECT * FROM spending';
CREATE PROCEDURE nothing(way t_a.path) LANGUAGE plpgsql AS $$ BEGIN END $$;
COMMENT ON TABLE customers IS 'who''s who';
COMMENT ON COLUMN orders.total IS E'back\\slash';
COMMENT ON CONSTRAINT late ON orders IS 'c';
COMMENT ON INDEX partial IS 'i';
COMMENT ON TYPE t_a.path IS 't';
COMMENT ON FUNCTION twice IS 'f';
COMMENT ON VIEW spending IS 'v';

INSERT INTO customers (name, home, doc) SELECT 'c' || n, ROW('s' || n, 'happy')::address, repeat(md5(n::text), 100) FROM generate_series(1, 50) n;
INSERT INTO orders (customer, total, during, rank) SELECT n, n, span(n, n + 1), n FROM generate_series(1, 50) n;
INSERT INTO events (day, customer) SELECT '2019-12-01'::date + n * 3, 1 FROM generate_series(1, 30) n;
INSERT INTO remarks VALUES (1, '2019-12-04');
INSERT INTO feelings VALUES ('sad', 1, 'a'), ('happy', 1, 'b');
REFRESH MATERIALIZED VIEW best;
REFRESH MATERIALIZED VIEW very_best;
