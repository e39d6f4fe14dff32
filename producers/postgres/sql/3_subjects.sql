-- Finding the subjects that a command has changed.

CREATE OR REPLACE FUNCTION tidemark.members(oid[]) RETURNS SETOF int8 LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $members$
  SELECT tidemark.subject(class, id) FROM (:members) m
$members$;

-- The subject that describes a row of any system catalog.
CREATE OR REPLACE FUNCTION tidemark.subject_of(class oid, id oid) RETURNS int8 LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  relation oid := CASE class
    WHEN 'pg_attrdef'::regclass THEN (SELECT adrelid FROM pg_attrdef WHERE oid = id)
    WHEN 'pg_rewrite'::regclass THEN (SELECT ev_class FROM pg_rewrite WHERE oid = id)
    WHEN 'pg_trigger'::regclass THEN (SELECT tgrelid FROM pg_trigger WHERE oid = id AND NOT tgisinternal)
    WHEN 'pg_policy'::regclass THEN (SELECT polrelid FROM pg_policy WHERE oid = id)
    WHEN 'pg_constraint'::regclass THEN (SELECT CASE WHEN contype IN ('p', 'u', 'x') THEN conindid ELSE nullif(conrelid, 0) END FROM pg_constraint WHERE oid = id)
    WHEN 'pg_type'::regclass THEN (SELECT nullif(typrelid, 0) FROM pg_type WHERE oid = id)
    WHEN 'pg_class'::regclass THEN id END;
BEGIN
  RETURN CASE
    WHEN relation IS NOT NULL THEN (
      SELECT CASE relkind WHEN 'c' THEN tidemark.subject('pg_type'::regclass, reltype) ELSE tidemark.subject('pg_class'::regclass, oid) END
      FROM pg_class WHERE oid = relation)
    WHEN class = 'pg_constraint'::regclass THEN (SELECT tidemark.subject('pg_type'::regclass, contypid) FROM pg_constraint WHERE oid = id)
    WHEN class = 'pg_default_acl'::regclass THEN (SELECT tidemark.subject('pg_namespace'::regclass, defaclnamespace) FROM pg_default_acl WHERE oid = id)
    WHEN class = 'pg_type'::regclass THEN tidemark.subject(class, coalesce((SELECT rngtypid FROM pg_range WHERE rngmultitypid = id), id))
    WHEN class <> ALL (ARRAY['pg_trigger', 'pg_publication_namespace', 'pg_publication_rel']::regclass[]) THEN tidemark.subject(class, id) END;
END
$$;

-- A subject's schema, and its state: `names` has each name that another subject's
-- definition may hold, and `forms` what decides the text of each column's values.
CREATE OR REPLACE FUNCTION tidemark.state_of(subject int8, OUT schema name, OUT state jsonb) LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  class oid := tidemark.class_of(subject);
  id oid := tidemark.id_of(subject);
  relation oid := CASE class WHEN 'pg_class'::regclass THEN id WHEN 'pg_type'::regclass THEN (SELECT typrelid FROM pg_type WHERE oid = id) END;
BEGIN
  SELECT nspname INTO schema FROM pg_namespace WHERE oid = CASE class
    WHEN 'pg_namespace'::regclass THEN id
    WHEN 'pg_class'::regclass THEN (SELECT relnamespace FROM pg_class WHERE oid = id)
    ELSE (SELECT refobjid FROM pg_depend WHERE (classid, objid, refclassid, deptype) = (class, id, 'pg_namespace'::regclass, 'n') LIMIT 1) END;
  IF schema IS NULL THEN
    RETURN;
  END IF;
  SELECT jsonb_build_object(
      'names', jsonb_build_object('', (pg_identify_object(class, id, 0)).identity) || coalesce(jsonb_object_agg(attnum, attname), '{}'),
      'labels', (SELECT coalesce(jsonb_object_agg(oid, enumlabel), '{}') FROM pg_enum WHERE class = 'pg_type'::regclass AND enumtypid = id),
      'forms', coalesce(jsonb_object_agg(attnum, concat(CASE atttypid WHEN 'varchar'::regtype THEN 'text'::regtype::oid ELSE atttypid END, attgenerated)), '{}'),
      'identities', ARRAY(SELECT tidemark.subject(d.classid, d.objid) FROM pg_depend d JOIN pg_sequence s ON s.seqrelid = d.objid
        WHERE (d.refclassid, d.refobjid, d.classid, d.deptype) = (class, id, 'pg_class'::regclass, 'i')),
      'logged', EXISTS (SELECT FROM pg_class WHERE oid = relation AND relkind = 'r' AND relpersistence = 'p'))
  INTO state FROM pg_attribute WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped;
END
$$;

-- Records the subjects of a schema as they are.
CREATE OR REPLACE FUNCTION tidemark.register(schema_name name) RETURNS void LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  INSERT INTO tidemark.homes (subject, schema, state)
  SELECT m, h.schema, h.state FROM tidemark.members(ARRAY(SELECT oid FROM pg_namespace WHERE nspname = schema_name)) m, tidemark.state_of(m) h
  WHERE h.schema IS NOT NULL AND NOT EXISTS (SELECT FROM tidemark.homes k WHERE (k.subject, k.schema, k.state) = (m, h.schema, h.state))
  ON CONFLICT (subject) DO UPDATE SET schema = excluded.schema, state = excluded.state
$$;

-- Whether a key that both objects have has changed its value.
CREATE OR REPLACE FUNCTION tidemark.differs(was jsonb, now jsonb) RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN EXISTS (SELECT FROM jsonb_each(was) w WHERE now -> w.key <> w.value);

-- The type that a subject is, or that its rows have.
CREATE OR REPLACE FUNCTION tidemark.type_of(subject int8) RETURNS oid LANGUAGE sql STABLE
RETURN CASE tidemark.class_of(subject) WHEN 'pg_type'::regclass THEN tidemark.id_of(subject)
  WHEN 'pg_class'::regclass THEN (SELECT reltype FROM pg_class WHERE oid = tidemark.id_of(subject)) END;

-- The subjects whose definitions may name this one.
CREATE OR REPLACE FUNCTION tidemark.dependents(subject int8) RETURNS SETOF int8 LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT tidemark.subject_of(d.classid, d.objid) FROM (
    SELECT tidemark.class_of(subject), tidemark.id_of(subject)
    UNION SELECT x.* FROM pg_type t, LATERAL (VALUES ('pg_type'::regclass::oid, t.oid), ('pg_type'::regclass, t.typarray), ('pg_class'::regclass, t.typrelid),
      ('pg_type'::regclass, (SELECT rngmultitypid FROM pg_range WHERE rngtypid = t.oid))) x WHERE t.oid = tidemark.type_of(subject)
  ) named (class, id) JOIN pg_depend d ON (d.refclassid, d.refobjid) = (class, id)
  UNION SELECT tidemark.members(ARRAY[tidemark.id_of(subject)]) WHERE tidemark.class_of(subject) = 'pg_namespace'::regclass
$$;

-- A subject's type and those built on it, at any depth, with the relations whose rows they are.
CREATE OR REPLACE FUNCTION tidemark.built_on(subject int8) RETURNS TABLE (type oid, relation oid) LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  WITH RECURSIVE built (type, relation) AS (
    SELECT tidemark.type_of(subject), NULL::oid
    UNION
    SELECT coalesce(r.reltype, d.objid), r.oid FROM built
      JOIN pg_depend d ON d.refclassid = 'pg_type'::regclass AND d.refobjid = type AND (d.classid = 'pg_type'::regclass OR d.classid = 'pg_class'::regclass AND d.objsubid > 0)
      LEFT JOIN pg_class r ON d.classid = 'pg_class'::regclass AND r.oid = d.objid)
  TABLE built
$$;

-- The tables that hold values built on a subject's type.
CREATE OR REPLACE FUNCTION tidemark.holders(subject int8) RETURNS SETOF int8 LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT tidemark.subject('pg_class'::regclass, c.oid) FROM tidemark.built_on(subject) b, LATERAL (SELECT oid FROM pg_class WHERE oid = b.relation AND relkind = 'r' OFFSET 0) c
$$;

-- The subjects whose definitions may spell out such a value, as a default does.
CREATE OR REPLACE FUNCTION tidemark.quoters(subject int8) RETURNS SETOF int8 LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT tidemark.subject_of(d.classid, d.objid) FROM pg_depend d
  WHERE d.refclassid = 'pg_type'::regclass AND d.refobjid = ANY (ARRAY(SELECT type FROM tidemark.built_on(subject))) AND d.deptype = 'n'
$$;

-- A table's own subjects: itself, its indexes and its sequences.
CREATE OR REPLACE FUNCTION tidemark.parts_of(relation oid) RETURNS SETOF int8 LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT tidemark.subject_of('pg_class'::regclass, id) FROM (
    SELECT relation UNION SELECT indexrelid FROM pg_index WHERE indrelid = relation
    UNION SELECT d.objid FROM pg_depend d JOIN pg_sequence s ON s.seqrelid = d.objid
      WHERE (d.refclassid, d.refobjid, d.classid) = ('pg_class'::regclass, relation, 'pg_class'::regclass)) x (id)
$$;

-- Whether a row of a catalog may have been written by this transaction since the
-- trigger last ran. A wrong yes only describes a subject once more.
CREATE OR REPLACE FUNCTION tidemark.is_fresh(written xid, command cid) RETURNS boolean LANGUAGE sql STABLE
RETURN age(written) <= 0 AND age(written) > age(pg_snapshot_xmax(pg_current_snapshot())::xid) - 1000000
  AND command::text::int8 >= coalesce(substring(current_setting('tidemark.command', true) FROM '^[0-9]{1,10}$'), '0')::int8;

-- The subjects of the command that has just ended.
CREATE OR REPLACE FUNCTION tidemark.commanded(tag text) RETURNS SETOF int8 LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  c record;
BEGIN
  -- These do not say what they touched.
  IF tag IN ('GRANT', 'REVOKE', 'ALTER DEFAULT PRIVILEGES') THEN
    FOR c IN SELECT DISTINCT object_type FROM pg_event_trigger_ddl_commands() LOOP
      IF tag = 'ALTER DEFAULT PRIVILEGES' THEN
        RETURN QUERY SELECT tidemark.subject_of(tableoid, oid) FROM pg_default_acl WHERE tidemark.is_fresh(xmin, cmin);
      ELSIF c.object_type IN ('TABLE', 'SEQUENCE') THEN
        RETURN QUERY SELECT tidemark.subject(tableoid, oid) FROM pg_class WHERE relacl IS NOT NULL AND tidemark.is_fresh(xmin, cmin);
        IF strpos(current_query(), '(') > 0 THEN -- It may have a list of columns.
          RETURN QUERY SELECT tidemark.subject('pg_class'::regclass, attrelid) FROM pg_attribute WHERE tidemark.is_fresh(xmin, cmin);
        END IF;
      ELSIF c.object_type IN ('FUNCTION', 'PROCEDURE', 'ROUTINE') THEN
        RETURN QUERY SELECT tidemark.subject(tableoid, oid) FROM pg_proc WHERE tidemark.is_fresh(xmin, cmin);
      ELSIF c.object_type IN ('TYPE', 'DOMAIN') THEN
        RETURN QUERY SELECT tidemark.subject_of(tableoid, oid) FROM pg_type WHERE typacl IS NOT NULL AND tidemark.is_fresh(xmin, cmin);
      ELSIF c.object_type = 'SCHEMA' THEN
        RETURN QUERY SELECT tidemark.subject(tableoid, oid) FROM pg_namespace WHERE tidemark.is_fresh(xmin, cmin);
      END IF;
    END LOOP;
    RETURN;
  END IF;

  -- Another publication's column list rules out full identity.
  RETURN QUERY SELECT tidemark.subject('pg_class'::regclass, coalesce(t.relid, r.prrelid)) FROM pg_publication_rel r LEFT JOIN LATERAL pg_partition_tree(r.prrelid) t ON true
    WHERE tag LIKE '%PUBLICATION' AND r.prattrs IS NOT NULL;

  FOR c IN
    SELECT DISTINCT e.classid, e.objid, tidemark.subject_of(e.classid, e.objid) AS subject FROM pg_event_trigger_ddl_commands() e
    WHERE e.objid IS NOT NULL AND e.schema_name IS DISTINCT FROM 'pg_temp' AND NOT (coalesce(tidemark.is_reserved(e.schema_name), false)
      AND NOT EXISTS (SELECT FROM tidemark.homes h WHERE h.subject = tidemark.subject(e.classid, e.objid)))
  LOOP
    RETURN NEXT c.subject;
    CONTINUE WHEN tidemark.class_of(c.subject) <> 'pg_class'::regclass OR tag IN ('COMMENT', 'REFRESH MATERIALIZED VIEW');
    RETURN QUERY SELECT tidemark.parts_of(tidemark.id_of(c.subject));
    -- What a command did to a parent's children, or to a partition that it has just
    -- detached, shows in the locks that it took.
    IF EXISTS (SELECT FROM pg_class WHERE oid = tidemark.id_of(c.subject) AND (relhassubclass OR relkind IN ('p', 'I'))) THEN
      RETURN QUERY
        WITH RECURSIVE below (id) AS (SELECT tidemark.id_of(c.subject) UNION SELECT h.inhrelid FROM below JOIN pg_inherits h ON h.inhparent = id)
        SELECT tidemark.parts_of(r.oid) FROM pg_class r WHERE (r.oid IN (SELECT id FROM below) OR tidemark.is_fresh(r.xmin, r.cmin)) AND r.oid = ANY (ARRAY(
          SELECT l.relation FROM pg_locks l WHERE l.pid = pg_backend_pid() AND l.mode NOT IN ('AccessShareLock', 'RowShareLock', 'RowExclusiveLock')));
    END IF;
  END LOOP;
END
$$;

-- The subjects that have just lost a part: a column, a constraint, a trigger.
CREATE OR REPLACE FUNCTION tidemark.diminished() RETURNS SETOF int8 LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN QUERY
    SELECT CASE
      WHEN d.objsubid > 0 THEN tidemark.subject_of(d.classid, d.objid)
      WHEN d.object_type = 'domain constraint' THEN tidemark.subject('pg_type'::regclass, to_regtype(d.address_names[1]))
      WHEN d.object_type = 'default acl' THEN (SELECT tidemark.subject(tableoid, oid) FROM pg_namespace WHERE nspname = d.address_names[2])
      ELSE (SELECT tidemark.subject(r.tableoid, r.oid) FROM pg_class r JOIN pg_namespace n ON n.oid = r.relnamespace
            WHERE (n.nspname, r.relname) = (d.address_names[1]::name, d.address_names[2]::name)) END
    FROM pg_event_trigger_dropped_objects() d
    WHERE NOT d.is_temporary AND (d.objsubid > 0
      OR d.object_type IN ('domain constraint', 'default acl', 'table constraint', 'default value', 'trigger', 'rule', 'policy'));
END
$$
