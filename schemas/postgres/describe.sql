-- One schema's description, as JSON. Each definition is a statement that builds
-- its object in whichever schema is the search_path. `rank` orders the objects
-- of a stage.
WITH
own AS (SELECT quote_ident(nspname) || '.' AS prefix FROM pg_namespace WHERE oid = :schema),

-- pg_depend is the one catalog that is indexed by schema.
member AS MATERIALIZED (
  SELECT d.classid AS class, d.objid AS id,
    EXISTS (SELECT FROM pg_depend x WHERE (x.classid, x.objid) = (d.classid, d.objid) AND x.deptype = 'e') AS in_extension,
    EXISTS (SELECT FROM pg_depend x WHERE (x.classid, x.objid, x.objsubid) = (d.classid, d.objid, 0) AND x.deptype = 'i') AS internal
  FROM pg_depend d
  WHERE d.refclassid = 'pg_namespace'::regclass AND d.refobjid = :schema AND d.deptype = 'n'),

rel AS MATERIALIZED (
  SELECT c.*, c.oid::regclass::text AS ref, quote_ident(c.relname) AS name, c.relkind IN ('r', 'p') AS is_table,
    coalesce(' WITH (' || (SELECT string_agg(format('%I = %L', option_name, option_value), ', ') FROM pg_options_to_table(c.reloptions)) || ')', '') AS options
  FROM member m JOIN pg_class c ON c.oid = m.id
  WHERE m.class = 'pg_class'::regclass AND c.relkind <> 'f' AND (c.relkind IN ('r', 'p', 'S') OR NOT m.in_extension)),

typ AS MATERIALIZED (
  SELECT t.*, quote_ident(t.typname) AS name FROM member m JOIN pg_type t ON t.oid = m.id
  WHERE m.class = 'pg_type'::regclass AND NOT m.in_extension AND NOT m.internal),

fun AS MATERIALIZED (
  SELECT p.* FROM member m JOIN pg_proc p ON p.oid = m.id
  WHERE m.class = 'pg_proc'::regclass AND NOT m.in_extension AND NOT m.internal),

col AS NOT MATERIALIZED (
  SELECT a.attrelid, a.attnum, a.attname, a.attgenerated, a.attidentity, a.atttypid, a.atttypmod, a.attnotnull,
    a.attstattarget, a.attcompression, nullif(a.attstorage, t.typstorage) AS storage,
    quote_ident(a.attname) AS name, format_type(a.atttypid, a.atttypmod) AS type,
    CASE WHEN a.attcollation <> t.typcollation THEN ' COLLATE ' || a.attcollation::regcollation::text ELSE '' END AS collated,
    d.oid AS default_id, pg_get_expr(d.adbin, d.adrelid) AS expression
  FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
    LEFT JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
  WHERE a.attnum > 0 AND NOT a.attisdropped),

seq AS MATERIALIZED (
  SELECT r.oid, r.ref, r.name, r.relpersistence, format_type(s.seqtypid, NULL) AS type,
    format('INCREMENT BY %s MINVALUE %s MAXVALUE %s START WITH %s CACHE %s %s', s.seqincrement, s.seqmin, s.seqmax,
      s.seqstart, s.seqcache, CASE WHEN s.seqcycle THEN 'CYCLE' ELSE 'NO CYCLE' END) AS settings,
    d.refobjid AS owner, d.refobjsubid AS owner_column, coalesce(d.deptype = 'i', false) AS is_identity
  FROM rel r JOIN pg_sequence s ON s.seqrelid = r.oid
    LEFT JOIN pg_depend d ON d.classid = 'pg_class'::regclass AND d.objid = r.oid
      AND d.refclassid = 'pg_class'::regclass AND d.deptype IN ('a', 'i')),

idx AS MATERIALIZED (
  SELECT i.*, c.relname, quote_ident(c.relname) AS name, r.ref AS table_ref, r.name AS table_name, r.relkind AS table_kind,
    r.relreplident, k.oid AS constraint_id, (i.indkey::int2[])[0:i.indnkeyatts - 1] AS columns,
    format('CREATE %sINDEX %I ON %s', CASE WHEN i.indisunique THEN 'UNIQUE ' END, c.relname, CASE c.relkind WHEN 'I' THEN 'ONLY ' END) AS opening
  FROM rel r JOIN pg_index i ON i.indrelid = r.oid JOIN pg_class c ON c.oid = i.indexrelid
    LEFT JOIN pg_constraint k ON k.conrelid = r.oid AND k.conindid = i.indexrelid AND k.contype IN ('p', 'u', 'x')
  WHERE i.indisvalid OR c.relkind = 'I'),

-- A key is unique at every step of a transaction, and is in the log for every
-- update and delete.
key AS MATERIALIZED (
  SELECT DISTINCT ON (indrelid) indrelid, indexrelid, columns FROM idx
  WHERE table_kind = 'r' AND indisunique AND indimmediate AND NOT indisexclusion AND indpred IS NULL AND indexprs IS NULL
    AND CASE relreplident WHEN 'f' THEN true WHEN 'i' THEN indisreplident WHEN 'd' THEN indisprimary ELSE false END
    AND NOT EXISTS (SELECT FROM pg_attribute a WHERE a.attrelid = indrelid AND a.attnum = ANY (columns) AND (a.attgenerated <> '' OR NOT a.attnotnull))
  ORDER BY indrelid, indisprimary DESC, relname),

-- A constraint that comes with a parent in this schema is not built by itself.
con AS MATERIALIZED (
  SELECT k.*, r.ref AS table_ref, r.name || '.' || quote_ident(k.conname) AS name, r.relkind AS table_kind,
    EXISTS (SELECT FROM pg_inherits h JOIN rel p ON p.oid = h.inhparent WHERE h.inhrelid = r.oid) AS has_parent
  FROM rel r JOIN pg_constraint k ON k.conrelid = r.oid WHERE k.contype IN ('p', 'u', 'x', 'c', 'f')),

object (stage, rank, kind, class, id, sub, name, table_id, definition) AS (
  SELECT 'define', 1, 'collation', m.class, c.oid, 0, quote_ident(c.collname), 0::oid,
    format('CREATE COLLATION %I (PROVIDER = %s, DETERMINISTIC = %s, %s)', c.collname,
      CASE c.collprovider WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END, c.collisdeterministic::text,
      coalesce('LOCALE = ' || quote_literal(coalesce(to_jsonb(c) ->> 'colllocale', to_jsonb(c) ->> 'colliculocale')),
        format('LC_COLLATE = %L, LC_CTYPE = %L', c.collcollate, c.collctype))
        || coalesce(', RULES = ' || quote_literal(to_jsonb(c) ->> 'collicurules'), ''))
  FROM member m JOIN pg_collation c ON c.oid = m.id WHERE m.class = 'pg_collation'::regclass AND NOT m.in_extension

  UNION ALL SELECT 'define', 2, 'sequence', 'pg_class'::regclass, oid, 0, name, 0,
    format('CREATE %sSEQUENCE %s AS %s %s', CASE relpersistence WHEN 'u' THEN 'UNLOGGED ' END, name, type, settings)
  FROM seq WHERE NOT is_identity

  UNION ALL SELECT 'define', 3, 'enum', 'pg_type'::regclass, t.oid, 0, t.name, 0,
    format('CREATE TYPE %s AS ENUM (%s)', t.name,
      (SELECT string_agg(quote_literal(enumlabel::text), ', ' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid))
  FROM typ t WHERE t.typtype = 'e'

  UNION ALL SELECT 'define', 3, 'domain', 'pg_type'::regclass, t.oid, 0, t.name, 0,
    concat('CREATE DOMAIN ', t.name, ' AS ', format_type(t.typbasetype, t.typtypmod),
      (SELECT ' COLLATE ' || t.typcollation::regcollation::text FROM pg_type b WHERE b.oid = t.typbasetype AND b.typcollation <> t.typcollation),
      ' DEFAULT ' || pg_get_expr(t.typdefaultbin, 0), CASE WHEN t.typnotnull THEN ' NOT NULL' END,
      (SELECT string_agg(format(' CONSTRAINT %I %s', conname, pg_get_constraintdef(oid)), '' ORDER BY conname)
       FROM pg_constraint WHERE contypid = t.oid AND contype = 'c' AND convalidated))
  FROM typ t WHERE t.typtype = 'd'

  UNION ALL SELECT 'define', 3, 'composite type', 'pg_type'::regclass, t.oid, 0, t.name, 0,
    format('CREATE TYPE %s AS (%s)', t.name,
      (SELECT string_agg(c.name || ' ' || c.type || c.collated, ', ' ORDER BY c.attnum) FROM col c WHERE c.attrelid = t.typrelid))
  FROM typ t WHERE t.typtype = 'c'

  UNION ALL SELECT 'define', 3, 'range type', 'pg_type'::regclass, t.oid, 0, t.name, 0,
    concat('CREATE TYPE ', t.name, ' AS RANGE (SUBTYPE = ', format_type(g.rngsubtype, NULL),
      ', COLLATION = ' || nullif(g.rngcollation, 0)::regcollation::text,
      (SELECT format(', SUBTYPE_OPCLASS = %s%I', nullif(opcnamespace, :schema)::regnamespace::text || '.', opcname)
       FROM pg_opclass WHERE oid = g.rngsubopc AND NOT opcdefault),
      ', SUBTYPE_DIFF = ' || nullif(g.rngsubdiff::oid, 0)::regproc::text,
      ', MULTIRANGE_TYPE_NAME = ', (SELECT quote_ident(typname) FROM pg_type WHERE oid = g.rngmultitypid), ')')
  FROM typ t JOIN pg_range g ON g.rngtypid = t.oid

  -- Functions come before tables, so that of several with one name the right one
  -- is there when a generated column needs it.
  UNION ALL SELECT 'define', 4, 'function', 'pg_proc'::regclass, f.oid, 0, f.oid::regprocedure::text, 0,
    'CREATE ' || o.word || ' ' || substr(pg_get_functiondef(f.oid), length('CREATE OR REPLACE ' || o.word || ' ' || own.prefix) + 1)
  FROM fun f, own, LATERAL (SELECT CASE f.prokind WHEN 'p' THEN 'PROCEDURE' ELSE 'FUNCTION' END) o (word) WHERE f.prokind <> 'a'

  UNION ALL SELECT 'define', 5, 'table', 'pg_class'::regclass, r.oid, 0, r.name, r.oid,
    concat('CREATE ', CASE r.relpersistence WHEN 'u' THEN 'UNLOGGED ' END, 'TABLE ', r.name, ' (',
      (SELECT string_agg(concat(c.name, ' ', c.type, c.collated, CASE WHEN c.attnotnull THEN ' NOT NULL' END,
         ' GENERATED ALWAYS AS (' || c.expression || CASE c.attgenerated WHEN 's' THEN ') STORED' WHEN 'v' THEN ') VIRTUAL' END), ', ' ORDER BY c.attnum)
       FROM col c WHERE c.attrelid = r.oid), ')',
      CASE r.relkind WHEN 'p' THEN ' PARTITION BY ' || pg_get_partkeydef(r.oid) END,
      (SELECT ' USING ' || quote_ident(amname) FROM pg_am WHERE oid = r.relam AND amname <> 'heap'), r.options)
  FROM rel r WHERE r.is_table

  UNION ALL SELECT 'define', 6, 'column settings', 'pg_class'::regclass, r.oid, c.attnum, r.name || '.' || c.name, r.oid,
    'ALTER TABLE ONLY ' || r.ref || ' ' || s.actions
  FROM rel r JOIN col c ON c.attrelid = r.oid, LATERAL (SELECT concat_ws(', ',
    'ALTER ' || c.name || ' SET STORAGE ' || CASE c.storage WHEN 'p' THEN 'PLAIN' WHEN 'e' THEN 'EXTERNAL' WHEN 'm' THEN 'MAIN' WHEN 'x' THEN 'EXTENDED' END,
    'ALTER ' || c.name || ' SET COMPRESSION ' || CASE c.attcompression WHEN 'p' THEN 'pglz' WHEN 'l' THEN 'lz4' END,
    'ALTER ' || c.name || ' SET STATISTICS ' || nullif(c.attstattarget, -1)::text)) s (actions)
  WHERE r.is_table AND s.actions <> ''

  UNION ALL SELECT 'define', 6, 'replica identity', 'pg_class'::regclass, oid, 0, name, oid, format('ALTER TABLE ONLY %s REPLICA IDENTITY FULL', ref)
  FROM rel WHERE is_table AND relreplident = 'f'

  UNION ALL SELECT CASE WHEN p.oid IS NULL THEN 'promote' ELSE 'define' END, 7, CASE WHEN r.relispartition THEN 'partition' ELSE 'inheritance' END,
    'pg_class'::regclass, r.oid, h.inhseqno, r.name || ' of ' || h.inhparent::regclass::text, r.oid,
    CASE WHEN r.relispartition THEN format('ALTER TABLE ONLY %s ATTACH PARTITION %s %s', h.inhparent::regclass, r.ref, pg_get_expr(r.relpartbound, r.oid))
      ELSE format('ALTER TABLE %s INHERIT %s', r.ref, h.inhparent::regclass) END
  FROM rel r JOIN pg_inherits h ON h.inhrelid = r.oid LEFT JOIN rel p ON p.oid = h.inhparent

  UNION ALL SELECT 'define', 8, CASE relkind WHEN 'v' THEN 'view' ELSE 'materialized view' END, 'pg_class'::regclass, oid, 0, name, 0,
    format(CASE relkind WHEN 'v' THEN 'CREATE VIEW %s%s AS %s' ELSE 'CREATE MATERIALIZED VIEW %s%s AS %s WITH NO DATA' END,
      name, options, rtrim(pg_get_viewdef(oid), ';'))
  FROM rel WHERE relkind IN ('v', 'm')

  -- A constraint's index is built first and adopted later: CREATE INDEX can run
  -- beside others on one table, and ALTER TABLE cannot.
  UNION ALL SELECT CASE WHEN k.indexrelid IS NOT NULL THEN 'key' WHEN i.table_kind = 'r' THEN 'index' ELSE 'finish' END, 10,
    'index', 'pg_class'::regclass, i.indexrelid, 0, i.name, i.indrelid,
    i.opening || i.table_ref || substr(pg_get_indexdef(i.indexrelid), length(i.opening || own.prefix || i.table_name) + 1)
  FROM own, idx i LEFT JOIN key k USING (indexrelid)
  WHERE i.constraint_id IS NULL OR i.table_kind = 'r' AND NOT i.indisexclusion

  UNION ALL SELECT CASE WHEN i.indisexclusion AND k.table_kind = 'r' THEN 'index' ELSE 'finish' END, 11,
    'constraint', 'pg_constraint'::regclass, k.oid, 0, k.name, k.conrelid,
    format('ALTER TABLE ONLY %s ADD CONSTRAINT %I ', k.table_ref, k.conname) || CASE WHEN k.table_kind = 'r' AND NOT i.indisexclusion
      THEN concat(CASE k.contype WHEN 'p' THEN 'PRIMARY KEY' ELSE 'UNIQUE' END, ' USING INDEX ', i.name,
        CASE WHEN k.condeferrable THEN ' DEFERRABLE' END, CASE WHEN k.condeferred THEN ' INITIALLY DEFERRED' END)
      ELSE pg_get_constraintdef(k.oid) END
  FROM con k JOIN idx i ON i.constraint_id = k.oid

  UNION ALL SELECT 'finish', 12, 'index partition', 'pg_class'::regclass, i.indexrelid, 0, i.name, i.indrelid,
    format('ALTER INDEX %s ATTACH PARTITION %s', p.indexrelid::regclass, i.indexrelid::regclass)
  FROM idx i JOIN pg_inherits h ON h.inhrelid = i.indexrelid JOIN idx p ON p.indexrelid = h.inhparent

  UNION ALL SELECT 'finish', 13, 'replica identity', 'pg_class'::regclass, indrelid, 0, table_name, indrelid,
    format('ALTER TABLE ONLY %s REPLICA IDENTITY USING INDEX %s', table_ref, name) FROM idx WHERE indisreplident AND relreplident = 'i'

  UNION ALL SELECT 'finish', 13, 'clustering', 'pg_class'::regclass, indrelid, 0, table_name, indrelid,
    format('ALTER TABLE %s CLUSTER ON %s', table_ref, name) FROM idx WHERE indisclustered

  UNION ALL SELECT 'finish', 14, 'default', 'pg_class'::regclass, r.oid, c.attnum, r.name || '.' || c.name, r.oid,
    format('ALTER TABLE ONLY %s ALTER %s SET DEFAULT %s', r.ref, c.name, c.expression)
  FROM rel r JOIN col c ON c.attrelid = r.oid WHERE c.expression IS NOT NULL AND c.attgenerated = ''

  UNION ALL SELECT 'finish', 15, CASE WHEN s.is_identity THEN 'sequence' ELSE 'sequence owner' END, 'pg_class'::regclass, s.oid, 0, s.name, r.oid,
    CASE WHEN s.is_identity
      THEN format('ALTER TABLE %s ALTER %s ADD GENERATED %s AS IDENTITY (SEQUENCE NAME %s %s)', r.ref, c.name,
        CASE c.attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END, s.name, s.settings)
      ELSE format('ALTER SEQUENCE %s OWNED BY %s.%s', s.ref, r.ref, c.name) END
  FROM seq s JOIN rel r ON r.oid = s.owner JOIN col c ON (c.attrelid, c.attnum) = (s.owner, s.owner_column)

  -- A standby's foreign key to an outside table would stop the application from
  -- deleting that table's rows.
  UNION ALL SELECT CASE WHEN k.contype = 'f' AND k.confrelid NOT IN (SELECT oid FROM rel) THEN 'promote' ELSE 'finish' END, 16,
    'constraint', 'pg_constraint'::regclass, k.oid, 0, k.name, k.conrelid,
    format('ALTER TABLE %s ADD CONSTRAINT %I %s', k.table_ref, k.conname, pg_get_constraintdef(k.oid))
  FROM con k WHERE k.contype = 'c' AND (k.conislocal OR NOT k.has_parent) OR k.contype = 'f' AND k.conparentid NOT IN (SELECT oid FROM con)

  UNION ALL SELECT 'finish', 16, 'constraint', 'pg_constraint'::regclass, k.oid, 0, t.name || '.' || quote_ident(k.conname), 0,
    format('ALTER DOMAIN %s ADD CONSTRAINT %I %s', t.oid::regtype, k.conname, pg_get_constraintdef(k.oid))
  FROM typ t JOIN pg_constraint k ON k.contypid = t.oid WHERE NOT k.convalidated

  UNION ALL SELECT 'finish', 17, 'statistics', m.class, s.oid, 0, quote_ident(s.stxname), s.stxrelid,
    'CREATE STATISTICS ' || substr(pg_get_statisticsobjdef(s.oid), length('CREATE STATISTICS ' || own.prefix) + 1)
  FROM own, member m JOIN pg_statistic_ext s ON s.oid = m.id JOIN rel r ON r.oid = s.stxrelid WHERE m.class = 'pg_statistic_ext'::regclass

  UNION ALL SELECT 'finish', 18, 'contents', 'pg_class'::regclass, oid, 0, name, 0, 'REFRESH MATERIALIZED VIEW ' || ref
  FROM rel WHERE relkind = 'm' AND relispopulated

  UNION ALL SELECT 'finish', 19, 'comment', d.classoid, d.objoid, d.objsubid, 'on ' || lower(x.word) || ' ' || x.ref, 0,
    format('COMMENT ON %s %s IS %L', x.word, x.ref, d.description)
  FROM (
    SELECT 'pg_class'::regclass, oid, 0,
      CASE relkind WHEN 'v' THEN 'VIEW' WHEN 'm' THEN 'MATERIALIZED VIEW' WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END, ref FROM rel
    UNION ALL SELECT 'pg_class'::regclass, r.oid, a.attnum, 'COLUMN', r.ref || '.' || quote_ident(a.attname)
      FROM rel r JOIN pg_attribute a ON a.attrelid = r.oid AND a.attnum > 0
    UNION ALL SELECT 'pg_class'::regclass, indexrelid, 0, 'INDEX', indexrelid::regclass::text FROM idx
    UNION ALL SELECT 'pg_type'::regclass, oid, 0, 'TYPE', oid::regtype::text FROM typ WHERE typtype <> 'b'
    UNION ALL SELECT 'pg_proc'::regclass, oid, 0, 'ROUTINE', oid::regprocedure::text FROM fun WHERE prokind <> 'a'
    UNION ALL SELECT 'pg_constraint'::regclass, oid, 0, 'CONSTRAINT', quote_ident(conname) || ' ON ' || table_ref
      FROM con WHERE contype <> 'f' OR confrelid IN (SELECT oid FROM rel)
  ) x (class, id, sub, word, ref) JOIN pg_description d ON (d.objoid, d.classoid, d.objsubid) = (x.id, x.class, x.sub)

  UNION ALL SELECT 'promote', 20, 'trigger', 'pg_trigger'::regclass, g.oid, 0, quote_ident(g.tgname) || ' on ' || r.name, r.oid, pg_get_triggerdef(g.oid, true)
  FROM rel r JOIN pg_trigger g ON g.tgrelid = r.oid WHERE NOT g.tgisinternal AND g.tgparentid = 0

  UNION ALL SELECT 'promote', 20, 'rule', 'pg_rewrite'::regclass, w.oid, 0, quote_ident(w.rulename) || ' on ' || r.name, r.oid, pg_get_ruledef(w.oid, true)
  FROM rel r JOIN pg_rewrite w ON w.ev_class = r.oid WHERE w.rulename <> '_RETURN'

  UNION ALL SELECT 'promote', 21, 'policy', 'pg_policy'::regclass, p.oid, 0, quote_ident(p.polname) || ' on ' || r.name, r.oid,
    concat('CREATE POLICY ', quote_ident(p.polname), ' ON ', r.ref, CASE WHEN NOT p.polpermissive THEN ' AS RESTRICTIVE' END,
      ' FOR ', CASE p.polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE' ELSE 'ALL' END,
      ' TO ', (SELECT string_agg(CASE g WHEN 0 THEN 'PUBLIC' ELSE g::regrole::text END, ', ') FROM unnest(p.polroles) g),
      ' USING (' || pg_get_expr(p.polqual, r.oid) || ')', ' WITH CHECK (' || pg_get_expr(p.polwithcheck, r.oid) || ')')
  FROM rel r JOIN pg_policy p ON p.polrelid = r.oid

  UNION ALL SELECT 'promote', 22, 'row security', 'pg_class'::regclass, oid, 0, 'on ' || name, oid,
    concat('ALTER TABLE ', ref, ' ENABLE ROW LEVEL SECURITY', CASE WHEN relforcerowsecurity THEN ', FORCE ROW LEVEL SECURITY' END)
  FROM rel WHERE relrowsecurity
)

SELECT json_build_object(
  'prefix', (SELECT prefix FROM own),

  'tables', (SELECT json_agg(json_build_object('id', r.oid::int8, 'name', r.relname, 'key', k.columns, 'columns', (
      SELECT json_agg(json_build_object('id', c.attnum, 'name', c.attname, 'type', c.type,
        'type_oid', c.atttypid::int8, 'type_modifier', c.atttypmod, 'generated', c.attgenerated <> '',
        -- From 18 on, the publication carries stored generated columns.
        'unlogged', c.attgenerated = 'v' OR c.attgenerated = 's' AND current_setting('server_version_num')::int < 180000,
        'counter', (
          SELECT 'sequence:' || min(s.oid::int8)::text FROM seq s
          WHERE s.oid IN (SELECT d.refobjid FROM pg_depend d WHERE d.classid = 'pg_attrdef'::regclass AND d.objid = c.default_id)
            OR s.owner IN (SELECT r.oid UNION SELECT relid::oid FROM pg_partition_ancestors(r.oid))
              AND c.attname = (SELECT attname FROM pg_attribute WHERE (attrelid, attnum) = (s.owner, s.owner_column)))
      ) ORDER BY c.attnum) FROM col c WHERE c.attrelid = r.oid)) ORDER BY r.relname)
    FROM rel r LEFT JOIN key k ON k.indrelid = r.oid WHERE r.relkind = 'r' AND r.relpersistence = 'p'),

  'objects', (SELECT json_agg(json_build_object('id', concat_ws(':', kind, id, nullif(sub, 0)), 'kind', kind, 'name', name, 'stage', stage,
      'table', table_id::int8, 'definition', definition) ORDER BY rank, id, sub) FROM object),

  'omitted', (SELECT json_agg(what ORDER BY what) FROM (
      SELECT 'the rows of unlogged table ' || name FROM rel WHERE relkind = 'r' AND relpersistence = 'u'
      UNION ALL SELECT pg_describe_object(m.class, m.id, 0) FROM member m
      WHERE NOT m.in_extension AND NOT m.internal AND m.class <> ALL (ARRAY['pg_default_acl', 'pg_publication_namespace']::regclass[])
        AND (m.class, m.id) NOT IN (SELECT class, id FROM object)) x (what)),

  'strays', (SELECT json_agg(h.inhrelid::regclass::text) FROM rel p JOIN pg_inherits h ON h.inhparent = p.oid JOIN pg_class c ON c.oid = h.inhrelid
    WHERE p.relkind = 'p' AND c.relnamespace <> :schema),

  'shadowed', (SELECT json_agg(name) FROM (
      SELECT name FROM rel WHERE NOT pg_table_is_visible(oid) OR NOT pg_type_is_visible(reltype)
      UNION SELECT name FROM typ WHERE NOT pg_type_is_visible(oid)
      UNION SELECT quote_ident(proname) FROM fun WHERE EXISTS (SELECT FROM pg_proc b WHERE b.proname = fun.proname AND b.pronamespace = 'pg_catalog'::regnamespace)
      UNION SELECT name FROM object WHERE kind = 'collation' AND NOT pg_collation_is_visible(id)) x))
