-- Noticing schema changes where there is no event trigger to report them.

-- Changes with any row of the system catalogs that a description of the schemas
-- reads. With storage, it also changes when a table is emptied or rewritten.
CREATE OR REPLACE FUNCTION tidemark.stamp(schemas oid[], storage boolean) RETURNS text LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  WITH RECURSIVE part (class, id, linked) AS (
    SELECT 'pg_namespace'::regclass::oid, unnest(schemas), ''
    UNION SELECT d.classid, d.objid, d.xmin::text FROM part JOIN pg_depend d ON (d.refclassid, d.refobjid) = (class, id)
    WHERE class = 'pg_namespace'::regclass OR d.deptype IN ('a', 'i'))
  SELECT md5(concat(string_agg(concat_ws(':', class, id, linked, CASE class
    WHEN 'pg_class'::regclass THEN (
      SELECT concat_ws(',', CASE WHEN storage AND relkind = 'r' THEN xmin END, relname, relowner, relacl, reloptions, relreplident, relpersistence,
        relrowsecurity, relforcerowsecurity, relispartition, (SELECT string_agg(a.xmin::text, ',' ORDER BY attnum) FROM pg_attribute a WHERE attrelid = id),
        (SELECT xmin FROM pg_sequence WHERE seqrelid = id)) FROM pg_class WHERE oid = id AND relkind <> 't' AND relnamespace = ANY (schemas))
    WHEN 'pg_type'::regclass THEN (
      SELECT concat(xmin, (SELECT string_agg(e.xmin::text, ',' ORDER BY e.oid) FROM pg_enum e WHERE enumtypid = id)) FROM pg_type WHERE oid = id)
    WHEN 'pg_namespace'::regclass THEN (SELECT xmin::text FROM pg_namespace WHERE oid = id)
    WHEN 'pg_proc'::regclass THEN (SELECT xmin::text FROM pg_proc WHERE oid = id)
    WHEN 'pg_constraint'::regclass THEN (SELECT xmin::text FROM pg_constraint WHERE oid = id)
    WHEN 'pg_rewrite'::regclass THEN (SELECT xmin::text FROM pg_rewrite WHERE oid = id)
    WHEN 'pg_trigger'::regclass THEN (SELECT xmin::text FROM pg_trigger WHERE oid = id)
    WHEN 'pg_policy'::regclass THEN (SELECT xmin::text FROM pg_policy WHERE oid = id)
    WHEN 'pg_default_acl'::regclass THEN (SELECT xmin::text FROM pg_default_acl WHERE oid = id)
  END, (SELECT string_agg(xmin::text, ',' ORDER BY objsubid) FROM pg_description WHERE (objoid, classoid) = (id, class))), ' ' ORDER BY class, id, linked)))
  FROM (SELECT DISTINCT class, id, CASE WHEN class = 'pg_class'::regclass AND NOT storage
          AND NOT EXISTS (SELECT FROM pg_class WHERE oid = id AND relkind NOT IN ('i', 't')) THEN '' ELSE linked END AS linked FROM part) p
  WHERE class <> 'pg_class'::regclass OR EXISTS (SELECT FROM pg_class WHERE oid = id AND relnamespace = ANY (schemas))
$$;

-- Compares one tenant's schema, or every tenant's, with what it was, and writes a
-- gap for each that differs, dated back to the last look at them all. For all
-- tenants it returns whether no gap was written since that look.
CREATE OR REPLACE FUNCTION tidemark.notice(source_name text, only_tenant text) RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET lock_timeout = 0 AS $$
DECLARE
  s tidemark.sources;
  t record;
  began timestamptz;
  began_lsn pg_lsn;
  shared text;
  seen text;
BEGIN
  SELECT * INTO STRICT s FROM tidemark.sources WHERE name = source_name FOR UPDATE;
  began := clock_timestamp();
  began_lsn := pg_current_wal_insert_lsn();
  -- Types outside the tenants decide the text of their values too.
  SELECT md5(concat(string_agg(x, ',' ORDER BY x))) INTO shared FROM (
    SELECT y.typnamespace, concat(e.oid, e.xmin) FROM pg_enum e JOIN pg_type y ON y.oid = e.enumtypid
    UNION ALL SELECT c.relnamespace, concat(c.oid, a.attnum, a.xmin) FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid WHERE c.relkind = 'c'
  ) types (schema, x) JOIN pg_namespace n ON n.oid = schema WHERE tidemark.tenant_of(s, n.nspname) IS NULL AND NOT tidemark.is_reserved(n.nspname);

  FOR t IN
    SELECT tenant, now.schemas, now.names, was.stamp
    FROM (SELECT tenant, array_agg(schema) AS schemas, array_agg(name) AS names FROM tidemark.schemas WHERE source = s.name GROUP BY tenant) now
      FULL JOIN (SELECT tenant, stamp FROM tidemark.stamps WHERE source = s.name) was USING (tenant)
    WHERE tenant = coalesce(only_tenant, tenant)
  LOOP
    -- Only a baseline needs new tables published, and it alone waits for their locks.
    IF only_tenant IS NOT NULL THEN
      PERFORM set_config('lock_timeout', '200ms', true);
      PERFORM tidemark.cover(n) FROM unnest(t.names) n;
    END IF;
    seen := CASE WHEN t.schemas IS NOT NULL THEN shared || tidemark.stamp(t.schemas, false) END;
    CONTINUE WHEN seen = t.stamp;
    DELETE FROM tidemark.stamps WHERE (source, tenant) = (s.name, t.tenant);
    INSERT INTO tidemark.stamps SELECT s.name, t.tenant, seen WHERE seen IS NOT NULL;
    PERFORM tidemark.emit(s.salt, jsonb_build_object('tenant', t.tenant, 'gap', 'the schema changed, and there is no event trigger to follow it',
      'since_offset', s.checked_lsn - '0/0', 'since_time', (extract(epoch FROM s.checked_at) * 1000000)::int8));
    s.drifted := true;
  END LOOP;

  IF only_tenant IS NULL THEN
    UPDATE tidemark.sources SET checked_at = began, checked_lsn = began_lsn, drifted = false WHERE name = s.name;
  ELSE
    UPDATE tidemark.sources SET drifted = s.drifted WHERE name = s.name;
  END IF;
  RETURN NOT s.drifted;
END
$$;

REVOKE ALL ON ALL FUNCTIONS IN SCHEMA tidemark FROM PUBLIC
