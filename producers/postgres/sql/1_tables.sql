-- What Tidemark keeps in a source. A subject is a row of the system catalogs that
-- is described as a whole: its catalog's OID in the high half, and its own in the low.

CREATE TABLE IF NOT EXISTS tidemark.sources (
  name text PRIMARY KEY,
  spec text NOT NULL, -- everything that decides what the log carries
  mode text NOT NULL, -- schema, column or database
  pattern text NOT NULL, -- the schemas, for LIKE
  tenant_column name,
  publication name NOT NULL,
  resend_limit int8 NOT NULL,
  triggers boolean NOT NULL,
  salt text NOT NULL DEFAULT gen_random_uuid(),
  -- The store's stream that this slot was last read for.
  stream int8,
  slot name,
  -- Without triggers: when schemas were last compared, and whether any differed since.
  checked_lsn pg_lsn NOT NULL DEFAULT '0/0',
  checked_at timestamptz NOT NULL DEFAULT 'epoch',
  drifted boolean NOT NULL DEFAULT false
);

-- Each subject as the last command left it, and the one before: a command reports
-- neither the old name nor the old schema. A row's lock also shows two transactions
-- at work on one subject.
CREATE TABLE IF NOT EXISTS tidemark.homes (subject int8 PRIMARY KEY, schema name, state jsonb, was_schema name, was_state jsonb);

-- The replica identities that were replaced, to be put back.
CREATE TABLE IF NOT EXISTS tidemark.identities (relation oid PRIMARY KEY, was "char" NOT NULL);

-- Without triggers: each tenant's schema as it was last seen.
CREATE TABLE IF NOT EXISTS tidemark.stamps (source text, tenant text, stamp text NOT NULL, PRIMARY KEY (source, tenant));

-- Any role can write a message into the log, so the tap heeds only those signed with
-- this. It is a materialized view because pg_dump reads none, and so need not be allowed to.
-- It reads itself, so that a job that refreshes every such view leaves it as it is.
CREATE OR REPLACE FUNCTION tidemark.kept_secret() RETURNS text LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN coalesce((SELECT secret FROM tidemark.secret), gen_random_uuid()::text);
END
$$;
CREATE MATERIALIZED VIEW IF NOT EXISTS tidemark.secret AS SELECT tidemark.kept_secret() AS secret WITH NO DATA;
DO $$ BEGIN
  IF NOT (SELECT relispopulated FROM pg_class WHERE oid = 'tidemark.secret'::regclass) THEN REFRESH MATERIALIZED VIEW tidemark.secret; END IF;
END $$;

-- Nothing else here says more than the system catalogs do, and whoever could dump the
-- database before still can. Default privileges must give no more than that.
DO $$ DECLARE taken text; BEGIN
  FOR taken IN SELECT DISTINCT format('REVOKE ALL ON %s FROM %s', c.oid::regclass, CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END)
    FROM pg_class c, aclexplode(c.relacl) a WHERE c.relnamespace = 'tidemark'::regnamespace AND a.grantee <> c.relowner
      AND NOT coalesce((SELECT rolreplication FROM pg_roles WHERE oid = a.grantee), false) AND c.relname NOT LIKE 'standby%'
  LOOP EXECUTE taken; END LOOP;
END $$;
GRANT USAGE ON SCHEMA tidemark TO PUBLIC;
GRANT SELECT ON tidemark.sources, tidemark.homes, tidemark.identities, tidemark.stamps, tidemark.standbys, tidemark.standby_steps TO PUBLIC;

CREATE OR REPLACE FUNCTION tidemark.sign(salt text) RETURNS text LANGUAGE sql STABLE
RETURN (SELECT encode(sha256(convert_to(secret || salt, 'UTF8')), 'hex') FROM tidemark.secret);

CREATE OR REPLACE FUNCTION tidemark.subject(class oid, id oid) RETURNS int8 LANGUAGE sql IMMUTABLE
RETURN (class::int8 << 32) | id::int8;

CREATE OR REPLACE FUNCTION tidemark.class_of(subject int8) RETURNS oid LANGUAGE sql IMMUTABLE RETURN (subject >> 32)::oid;

CREATE OR REPLACE FUNCTION tidemark.id_of(subject int8) RETURNS oid LANGUAGE sql IMMUTABLE RETURN (subject & 4294967295)::oid;

-- Whether a schema, which may just have been dropped, is Tidemark's or the system's.
CREATE OR REPLACE FUNCTION tidemark.is_reserved(schema_name name) RETURNS boolean LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN schema_name ~ '^pg_' OR schema_name IN ('information_schema', 'tidemark') OR EXISTS (
    SELECT FROM tidemark.standbys b LEFT JOIN pg_namespace n ON n.nspname = b.name
    WHERE b.name = schema_name AND coalesce(b.schema = n.oid, true));
END
$$;

-- The tenant that a schema belongs to: null for none, and '' for all that share tables.
CREATE OR REPLACE FUNCTION tidemark.tenant_of(s tidemark.sources, schema_name name) RETURNS text LANGUAGE sql STABLE
RETURN CASE WHEN schema_name NOT LIKE s.pattern OR schema_name IS NULL THEN NULL WHEN tidemark.is_reserved(schema_name) THEN NULL
  WHEN s.mode = 'schema' THEN schema_name::text WHEN s.mode = 'column' THEN '' ELSE current_database()::text END;

CREATE OR REPLACE VIEW tidemark.schemas AS
  SELECT s.name AS source, n.oid AS schema, n.nspname AS name, t.tenant, s.publication, s.triggers, s.tenant_column
  FROM tidemark.sources s, pg_namespace n, tidemark.tenant_of(s, n.nspname) t (tenant) WHERE t.tenant IS NOT NULL;

CREATE OR REPLACE FUNCTION tidemark.emit(salt text, message jsonb) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pg_logical_emit_message(true, 'tidemark', convert_to((message || jsonb_build_object('secret', tidemark.sign(salt)))::text, 'UTF8'));
END
$$
