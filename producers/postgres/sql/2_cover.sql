-- Keeping tenants' tables published, and harmlessly so.

-- The tables that a schema's publication takes in: its own, and their partitions.
CREATE OR REPLACE FUNCTION tidemark.tables_of(schema oid) RETURNS SETOF oid LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT c.oid FROM pg_class c WHERE c.relkind = 'r' AND c.relpersistence = 'p' AND c.oid = ANY (ARRAY(
    SELECT coalesce(t.relid::oid, d.objid) FROM pg_depend d JOIN pg_class p ON p.oid = d.objid
      LEFT JOIN LATERAL (SELECT relid FROM pg_partition_tree(p.oid) WHERE p.relkind = 'p') t ON true
    WHERE d.refclassid = 'pg_namespace'::regclass AND d.refobjid = schema AND d.classid = 'pg_class'::regclass))
$$;

-- Whether full identity would itself make the application's UPDATE fail: it takes in
-- virtual generated columns, and those that another publication's column list leaves out.
CREATE OR REPLACE FUNCTION tidemark.shuns_full(relation oid) RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (SELECT FROM pg_attribute WHERE attrelid = relation AND attgenerated = 'v' AND NOT attisdropped) OR EXISTS (
  SELECT FROM pg_publication_rel r JOIN pg_publication p ON p.oid = r.prpubid WHERE r.prattrs IS NOT NULL AND (p.pubupdate OR p.pubdelete)
    AND (r.prrelid = relation OR p.pubviaroot AND r.prrelid IN (SELECT relid FROM pg_partition_ancestors(relation))));

-- Whether a table of ours needs full replica identity, were its identity the given one:
--  * Publishing a table without a usable key makes the application's UPDATE fail.
--  * Without triggers, a key could be dropped unnoticed.
--  * A delete must carry the tenant's column, and a row that changes tenant all its
--    values, though the log leaves out large ones that stay the same.
-- A table that shuns it makes do with a key if it can.
CREATE OR REPLACE FUNCTION tidemark.needs_full(relation oid, identity "char") RETURNS boolean LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  makes_do boolean := tidemark.shuns_full(relation);
BEGIN
  RETURN EXISTS (
    SELECT FROM pg_class c
      JOIN pg_class a ON a.oid = ANY (c.oid || ARRAY(SELECT relid::oid FROM pg_partition_ancestors(c.oid) WHERE c.relispartition))
      JOIN tidemark.schemas s ON s.schema = a.relnamespace
      LEFT JOIN pg_attribute t ON (t.attrelid, t.attname) = (c.oid, s.tenant_column)
    WHERE c.oid = relation AND c.relkind = 'r' AND c.relpersistence = 'p' AND NOT ((s.triggers OR makes_do) AND EXISTS (
      SELECT FROM pg_index i, LATERAL (SELECT (i.indkey::int2[])[0:i.indnkeyatts - 1]) k (columns)
      WHERE i.indrelid = c.oid AND i.indisvalid AND i.indimmediate AND NOT i.indisexclusion
        AND CASE identity WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident ELSE false END
        AND NOT EXISTS (SELECT FROM pg_attribute g WHERE g.attrelid = c.oid AND g.attnum = ANY (k.columns) AND g.attgenerated <> '')
        AND (t.attnum IS NULL OR t.attnum = ANY (k.columns) AND (c.reltoastrelid = 0 OR makes_do)))));
END
$$;

-- Whether publishing a table would make the application's UPDATE fail, whatever we did.
CREATE OR REPLACE FUNCTION tidemark.is_unpublishable(relation oid) RETURNS boolean LANGUAGE sql STABLE
RETURN tidemark.shuns_full(relation) AND EXISTS (SELECT FROM pg_class WHERE oid = relation AND tidemark.needs_full(oid, relreplident));

-- Gives full identity to the tables that need it, and takes it back from those
-- that no longer do. Returns the tables that it altered.
CREATE OR REPLACE FUNCTION tidemark.identify(relations oid[]) RETURNS SETOF oid LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  t record;
  replaced "char";
BEGIN
  FOR t IN SELECT c.oid, c.relreplident FROM pg_class c WHERE c.oid = ANY (relations) AND c.relkind = 'r' LOOP
    IF t.relreplident <> 'f' THEN
      CONTINUE WHEN NOT tidemark.needs_full(t.oid, t.relreplident) OR tidemark.shuns_full(t.oid);
      INSERT INTO tidemark.identities VALUES (t.oid, t.relreplident) ON CONFLICT (relation) DO UPDATE SET was = excluded.was;
      EXECUTE format('ALTER TABLE ONLY %s REPLICA IDENTITY FULL', t.oid::regclass);
    ELSE
      CONTINUE WHEN (tidemark.needs_full(t.oid, 'd') OR NOT EXISTS (SELECT FROM pg_index WHERE indrelid = t.oid AND indisprimary AND indimmediate))
        AND NOT tidemark.shuns_full(t.oid);
      DELETE FROM tidemark.identities WHERE relation = t.oid AND was <> 'n' RETURNING was INTO replaced;
      CONTINUE WHEN replaced IS NULL;
      EXECUTE format('ALTER TABLE ONLY %s REPLICA IDENTITY DEFAULT', t.oid::regclass);
    END IF;
    RETURN NEXT t.oid;
  END LOOP;
END
$$;

CREATE OR REPLACE FUNCTION tidemark.is_published(publication name, schema oid) RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (SELECT FROM pg_publication_namespace m JOIN pg_publication p ON p.oid = m.pnpubid WHERE p.pubname = publication AND m.pnnspid = schema);

-- The tables of a schema that a publication of single tables lacks.
CREATE OR REPLACE FUNCTION tidemark.unpublished(publication name, schema oid) RETURNS SETOF oid LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT t FROM tidemark.tables_of(schema) t
  WHERE NOT EXISTS (SELECT FROM pg_publication_rel r JOIN pg_publication p ON p.oid = r.prpubid WHERE p.pubname = publication AND r.prrelid = t)
$$;

-- Whether the log has every change to a schema's rows.
CREATE OR REPLACE FUNCTION tidemark.is_covered(s tidemark.schemas) RETURNS boolean LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT CASE WHEN s.triggers THEN tidemark.is_published(s.publication, s.schema) ELSE NOT EXISTS (SELECT FROM tidemark.unpublished(s.publication, s.schema)) END
    AND NOT EXISTS (SELECT FROM tidemark.tables_of(s.schema) t JOIN pg_class c ON c.oid = t WHERE c.relreplident <> 'f' AND tidemark.needs_full(t, c.relreplident))
$$;

CREATE OR REPLACE FUNCTION tidemark.uncover(publication name, schema_name name) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  t regclass;
BEGIN
  IF tidemark.is_published(publication, (SELECT oid FROM pg_namespace WHERE nspname = schema_name)) THEN
    EXECUTE format('ALTER PUBLICATION %I DROP TABLES IN SCHEMA %I', publication, schema_name);
  END IF;
  FOR t IN SELECT r.prrelid FROM pg_publication_rel r JOIN pg_publication p ON p.oid = r.prpubid JOIN pg_class c ON c.oid = r.prrelid
    JOIN pg_namespace n ON n.oid = c.relnamespace WHERE p.pubname = publication AND n.nspname = schema_name
  LOOP
    EXECUTE format('ALTER PUBLICATION %I DROP TABLE ONLY %s', publication, t);
  END LOOP;
END
$$;

-- Brings the publications in line with whose a schema is now.
CREATE OR REPLACE FUNCTION tidemark.cover(schema_name name) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  s tidemark.schemas;
  t regclass;
BEGIN
  FOR s IN SELECT * FROM tidemark.schemas WHERE name = schema_name LOOP
    PERFORM FROM tidemark.identify(ARRAY(SELECT tidemark.tables_of(s.schema)));
    IF EXISTS (SELECT FROM tidemark.tables_of(s.schema) r WHERE tidemark.is_unpublishable(r)) THEN
      PERFORM tidemark.uncover(s.publication, s.name);
    ELSIF NOT s.triggers THEN
      FOR t IN SELECT tidemark.unpublished(s.publication, s.schema) LOOP
        EXECUTE format('ALTER PUBLICATION %I ADD TABLE ONLY %s', s.publication, t);
      END LOOP;
    ELSIF NOT tidemark.is_published(s.publication, s.schema) THEN
      EXECUTE format('ALTER PUBLICATION %I ADD TABLES IN SCHEMA %I', s.publication, s.name);
    END IF;
  END LOOP;
  PERFORM tidemark.uncover(x.publication, schema_name) FROM tidemark.sources x WHERE tidemark.tenant_of(x, schema_name) IS NULL;
END
$$;

-- Covers a tenant that the trigger could not, as when two sign up at once: the
-- publication takes one change at a time, and the application's must not wait.
CREATE OR REPLACE FUNCTION tidemark.recover(source_name text, tenant_name text) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET lock_timeout = '200ms' AS $$
BEGIN
  PERFORM tidemark.register(s.name), tidemark.cover(s.name) FROM tidemark.schemas s
  WHERE (s.source, s.tenant) = (source_name, tenant_name) AND NOT tidemark.is_covered(s);
END
$$
