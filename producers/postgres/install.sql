CREATE TABLE IF NOT EXISTS tidemark.sources (
  name text PRIMARY KEY,
  pattern text NOT NULL, -- for LIKE
  publication name NOT NULL,
  -- Any role can write a message into the log. The tap heeds only those with this.
  secret text NOT NULL DEFAULT gen_random_uuid()
);

-- The schema that each object of a tenant was last seen in. A move or a rename
-- reports only the new one.
CREATE TABLE IF NOT EXISTS tidemark.homes (class oid, object oid, schema name NOT NULL, PRIMARY KEY (class, object));

-- The replica identities that were replaced, for teardown to put back.
CREATE TABLE IF NOT EXISTS tidemark.identities (relation oid PRIMARY KEY, was "char" NOT NULL);

CREATE OR REPLACE VIEW tidemark.tenants AS
  SELECT s.name AS source, s.publication, n.oid AS schema, n.nspname AS name,
    EXISTS (SELECT FROM pg_publication_namespace m JOIN pg_publication p ON p.oid = m.pnpubid
            WHERE m.pnnspid = n.oid AND p.pubname = s.publication) AS published
  FROM tidemark.sources s JOIN pg_namespace n ON n.nspname LIKE s.pattern
  WHERE n.nspname !~ '^pg_' AND n.nspname NOT IN ('information_schema', 'tidemark')
    AND NOT EXISTS (SELECT FROM tidemark.standbys b WHERE b.name = n.nspname AND coalesce(b.schema, n.oid) = n.oid);

-- The tables that a schema's publication takes in: its own, and their partitions.
CREATE OR REPLACE FUNCTION tidemark.tables_of(schema oid) RETURNS SETOF oid
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT DISTINCT coalesce(t.relid::oid, d.objid) FROM pg_depend d LEFT JOIN LATERAL pg_partition_tree(d.objid) t ON true
  WHERE d.refclassid = 'pg_namespace'::regclass AND d.refobjid = schema AND d.classid = 'pg_class'::regclass
$$;

-- Whether the log would fail to identify a table's rows. Publishing such a table
-- makes the application's UPDATE and DELETE fail.
CREATE OR REPLACE FUNCTION tidemark.lacks_identity(relation oid) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT c.relkind = 'r' AND c.relpersistence = 'p' AND c.relreplident <> 'f' AND NOT EXISTS (
    SELECT FROM pg_index i
    WHERE i.indrelid = c.oid AND i.indisvalid AND i.indimmediate AND NOT i.indisexclusion
      AND CASE c.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident ELSE false END
      AND NOT EXISTS (SELECT FROM pg_attribute a
                      WHERE a.attrelid = c.oid AND a.attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1]) AND a.attgenerated <> ''))
  FROM pg_class c WHERE c.oid = relation
$$;

-- Gives full identity to those of the tables that we publish and that lack one.
CREATE OR REPLACE FUNCTION tidemark.identify(relations oid[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  t record;
BEGIN
  FOR t IN
    SELECT c.oid, c.relreplident FROM pg_class c
    WHERE c.oid = ANY (relations) AND tidemark.lacks_identity(c.oid) AND EXISTS (
      SELECT FROM pg_class a JOIN tidemark.tenants n ON n.schema = a.relnamespace
      WHERE a.oid = ANY (c.oid || ARRAY(SELECT relid::oid FROM pg_partition_ancestors(c.oid))))
  LOOP
    INSERT INTO tidemark.identities VALUES (t.oid, t.relreplident) ON CONFLICT (relation) DO UPDATE SET was = excluded.was;
    EXECUTE format('ALTER TABLE ONLY %s REPLICA IDENTITY FULL', t.oid::regclass);
  END LOOP;
END
$$;

-- Brings the publications in line with whether a schema is a tenant now.
CREATE OR REPLACE FUNCTION tidemark.cover(schema_name name) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  t record;
BEGIN
  FOR t IN SELECT * FROM tidemark.tenants WHERE name = schema_name AND NOT published LOOP
    EXECUTE format('ALTER PUBLICATION %I ADD TABLES IN SCHEMA %I', t.publication, t.name);
    PERFORM tidemark.identify(ARRAY(SELECT tidemark.tables_of(t.schema)));
    INSERT INTO tidemark.homes
      SELECT classid, objid, t.name FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = t.schema
      UNION SELECT 'pg_namespace'::regclass, t.schema, t.name
      ON CONFLICT (class, object) DO UPDATE SET schema = excluded.schema;
  END LOOP;
  PERFORM tidemark.uncover(schema_name, s.publication) FROM tidemark.sources s
  WHERE NOT EXISTS (SELECT FROM tidemark.tenants n WHERE n.name = schema_name AND n.source = s.name);
END
$$;

CREATE OR REPLACE FUNCTION tidemark.uncover(schema_name name, publication name) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF EXISTS (SELECT FROM pg_publication_namespace m JOIN pg_publication p ON p.oid = m.pnpubid JOIN pg_namespace n ON n.oid = m.pnnspid
             WHERE p.pubname = publication AND n.nspname = schema_name) THEN
    EXECUTE format('ALTER PUBLICATION %I DROP TABLES IN SCHEMA %I', publication, schema_name);
  END IF;
END
$$;

-- What the running command changed: each schema, with a table of it that may
-- have lost its key.
CREATE OR REPLACE FUNCTION tidemark.changed() RETURNS TABLE (schema_name name, relation oid)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  c record;
  was name;
BEGIN
  FOR c IN SELECT * FROM pg_event_trigger_ddl_commands() e WHERE e.objid IS NOT NULL AND e.schema_name IS DISTINCT FROM 'pg_temp' LOOP
    CONTINUE WHEN c.object_type LIKE 'publication%' OR c.object_type = 'default acl';
    relation := NULL;
    schema_name := c.schema_name;
    IF c.object_type IN ('schema', 'trigger', 'rule', 'policy') THEN
      schema_name := (pg_identify_object_as_address(c.classid, c.objid, 0)).object_names[1];
    END IF;
    RETURN NEXT;

    SELECT h.schema INTO was FROM tidemark.homes h WHERE (h.class, h.object) = (c.classid, c.objid);
    IF was <> schema_name OR was IS NULL AND EXISTS (SELECT FROM tidemark.tenants n WHERE n.name = schema_name) THEN
      INSERT INTO tidemark.homes VALUES (c.classid, c.objid, schema_name) ON CONFLICT (class, object) DO UPDATE SET schema = excluded.schema;
      IF c.object_type = 'schema' THEN
        UPDATE tidemark.homes h SET schema = schema_name WHERE h.schema = was;
      END IF;
      schema_name := was;
      RETURN NEXT;
    END IF;

    -- A table's change reaches its descendants, and a partition's its ancestors.
    IF c.classid = 'pg_class'::regclass THEN
      RETURN QUERY
        WITH RECURSIVE below (id) AS (SELECT c.objid UNION SELECT h.inhrelid FROM below JOIN pg_inherits h ON h.inhparent = id)
        SELECT n.nspname, r.oid FROM pg_class r JOIN pg_namespace n ON n.oid = r.relnamespace
        WHERE r.oid = ANY (ARRAY(SELECT id FROM below UNION SELECT relid::oid FROM pg_partition_ancestors(c.objid)));
    END IF;
    -- A type's change alters the text of every value built on it.
    IF c.command_tag IN ('ALTER TYPE', 'ALTER DOMAIN') THEN
      RETURN QUERY
        WITH RECURSIVE built (id) AS (
          SELECT coalesce((SELECT r.reltype FROM pg_class r WHERE c.classid = 'pg_class'::regclass AND r.oid = c.objid), c.objid)
          UNION
          SELECT coalesce(r.reltype, d.objid) FROM built
            JOIN pg_depend d ON d.refclassid = 'pg_type'::regclass AND d.refobjid = id AND d.classid IN ('pg_type'::regclass, 'pg_class'::regclass)
            LEFT JOIN pg_class r ON d.classid = 'pg_class'::regclass AND r.oid = d.objid)
        SELECT DISTINCT n.nspname, NULL::oid FROM built JOIN pg_type t ON t.oid = id JOIN pg_namespace n ON n.oid = t.typnamespace;
    END IF;
  END LOOP;
END
$$;

-- The same for what the running command dropped. A drop does not say which table
-- lost an index, so all of the schema's are candidates.
CREATE OR REPLACE FUNCTION tidemark.dropped() RETURNS TABLE (schema_name name, relation oid)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  DELETE FROM tidemark.homes h USING pg_event_trigger_dropped_objects() d WHERE (h.class, h.object, 0) = (d.classid, d.objid, d.objsubid);
  RETURN QUERY
    SELECT x.name, t.id FROM (
      SELECT DISTINCT coalesce(d.schema_name, d.address_names[1])::name FROM pg_event_trigger_dropped_objects() d
      WHERE NOT d.is_temporary AND (d.schema_name IS NOT NULL OR d.object_type IN ('schema', 'trigger', 'rule', 'policy', 'default value')
        OR d.object_type = 'publication namespace' AND d.address_args[1] IN (SELECT s.publication::text FROM tidemark.sources s))
    ) x (name) LEFT JOIN pg_namespace n ON n.nspname = x.name LEFT JOIN LATERAL tidemark.tables_of(n.oid) t (id) ON true;
END
$$;

-- Writes a gap into the log for each tenant whose schema a command changes, inside
-- that command's transaction, and keeps new tenants and tables covered. Nothing
-- that goes wrong here reaches the application: it becomes a wider gap.
CREATE OR REPLACE FUNCTION tidemark.on_ddl() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
  names name[];
  relations oid[];
  one name;
  reason text := tg_tag;
BEGIN
  IF tg_tag IN ('GRANT', 'REVOKE', 'REFRESH MATERIALIZED VIEW', 'REINDEX', 'SECURITY LABEL') THEN
    RETURN;
  END IF;
  BEGIN
    IF tg_event = 'sql_drop' THEN
      SELECT array_agg(DISTINCT schema_name), array_agg(relation) INTO names, relations FROM tidemark.dropped() WHERE schema_name IS NOT NULL;
    ELSE
      SELECT array_agg(DISTINCT schema_name), array_agg(relation) INTO names, relations FROM tidemark.changed() WHERE schema_name IS NOT NULL;
    END IF;
    IF names IS NULL THEN
      RETURN;
    END IF;

    IF tg_tag NOT LIKE '%PUBLICATION' THEN
      BEGIN
        FOREACH one IN ARRAY names LOOP
          PERFORM tidemark.cover(one);
        END LOOP;
        PERFORM tidemark.identify(relations);
      EXCEPTION WHEN OTHERS THEN
        -- A table may lack an identity now, and must not stay published.
        reason := format('%s, which took the tenant out of the publication (SQLSTATE %s)', tg_tag, SQLSTATE);
        PERFORM tidemark.uncover(n, s.publication) FROM unnest(names) n, tidemark.sources s;
      END;
    END IF;

    PERFORM pg_logical_emit_message(true, 'tidemark', convert_to(json_build_object('secret', s.secret, 'tenant', n, 'gap', reason)::text, 'UTF8'))
    FROM tidemark.sources s JOIN unnest(names) n ON n LIKE s.pattern
    WHERE EXISTS (SELECT FROM tidemark.tenants t WHERE (t.source, t.name) = (s.name, n))
      OR NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = n) AND NOT EXISTS (SELECT FROM tidemark.standbys b WHERE b.name = n)
      OR tg_tag = 'ALTER SCHEMA';
  EXCEPTION WHEN OTHERS THEN
    PERFORM pg_logical_emit_message(true, 'tidemark', json_build_object('secret', s.secret,
      'broken', format('the event trigger failed on %s (SQLSTATE %s)', tg_tag, SQLSTATE))::text) FROM tidemark.sources s;
  END;
EXCEPTION WHEN OTHERS THEN
  -- Without tidemark.sources the tap stops too, and says so.
  RAISE LOG 'tidemark: the event trigger failed (SQLSTATE %)', SQLSTATE;
END
$$;

REVOKE ALL ON FUNCTION tidemark.identify, tidemark.cover, tidemark.uncover, tidemark.changed, tidemark.dropped, tidemark.on_ddl FROM PUBLIC;
REVOKE ALL ON tidemark.sources, tidemark.homes, tidemark.identities FROM PUBLIC
