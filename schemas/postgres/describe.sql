-- Describes subjects as JSON: rows of the system catalogs, given as an array of
-- catalogs ($1) and an array of OIDs ($2). A subject that is gone yields nothing.
-- With search_path = pg_catalog, every name in a definition has its schema.
-- `rank` orders the objects of a stage.
WITH
member AS MATERIALIZED (
  SELECT class, id,
    EXISTS (SELECT FROM pg_depend x WHERE (x.classid, x.objid) = (class, id) AND x.deptype = 'e') AS in_extension,
    EXISTS (SELECT FROM pg_depend x WHERE (x.classid, x.objid, x.objsubid) = (class, id, 0) AND x.deptype = 'i') AS internal
  FROM unnest($1::oid[], $2::oid[]) m (class, id)),

rel AS MATERIALIZED (
  SELECT c.oid, c.relname, c.relnamespace, c.relkind, c.relpersistence, c.relam, c.relreplident, c.relispartition, c.relpartbound,
    c.relispopulated, c.relrowsecurity, c.relforcerowsecurity, c.relowner, c.relacl, c.oid::regclass::text AS ref, c.relkind IN ('r', 'p') AS is_table,
    CASE c.relkind WHEN 'v' THEN 'VIEW' WHEN 'm' THEN 'MATERIALIZED VIEW' WHEN 'S' THEN 'SEQUENCE' WHEN 'i' THEN 'INDEX' WHEN 'I' THEN 'INDEX' ELSE 'TABLE' END AS word,
    coalesce(' WITH (' || (SELECT string_agg(format('%I = %L', option_name, option_value), ', ') FROM pg_options_to_table(c.reloptions)) || ')', '') AS options,
    -- A column counts as inherited, and goes when its parent's does, only if it was
    -- made by inheriting. So a child is made from a mould, which has its columns in
    -- their order and stands in until the real parents have taken over.
    (SELECT format('%s.tidemark_%s', c.relnamespace::regnamespace, md5(c.relname)) FROM pg_inherits h JOIN pg_class p ON p.oid = h.inhparent
     WHERE h.inhrelid = c.oid AND c.relkind = 'r' AND NOT c.relispartition HAVING bool_and(p.relnamespace = c.relnamespace)) AS mould
  FROM member m JOIN pg_class c ON c.oid = m.id
  WHERE m.class = 'pg_class'::regclass AND c.relkind IN ('r', 'p', 'v', 'm', 'S', 'i', 'I') AND NOT m.in_extension
    AND NOT EXISTS (SELECT FROM pg_index i JOIN pg_depend x ON (x.classid, x.objid, x.deptype) = (m.class, i.indrelid, 'e') WHERE i.indexrelid = c.oid)),

typ AS MATERIALIZED (
  SELECT t.*, t.oid::regtype::text AS ref FROM member m JOIN pg_type t ON t.oid = m.id
  WHERE m.class = 'pg_type'::regclass AND NOT m.in_extension AND NOT m.internal AND t.typtype IN ('e', 'd', 'c', 'r')),

fun AS MATERIALIZED (
  SELECT p.oid, p.prokind, p.proowner, p.proacl, p.oid::regprocedure::text AS ref, format('%s.%I', p.pronamespace::regnamespace, p.proname) AS symbol,
    CASE p.prokind WHEN 'p' THEN 'PROCEDURE' ELSE 'FUNCTION' END AS word,
    -- A body is opaque text. One that names its schema would read or write the live tenant.
    p.provolatile <> 'v' AS only_reads, p.prokind <> 'a' AND p.prosqlbody IS NULL AND l.lanname NOT IN ('c', 'internal')
      AND strpos(lower(concat(p.prosrc, p.proconfig)), lower(n.nspname)) > 0 AS reaches_out
  FROM member m JOIN pg_proc p ON p.oid = m.id JOIN pg_language l ON l.oid = p.prolang JOIN pg_namespace n ON n.oid = p.pronamespace
  WHERE m.class = 'pg_proc'::regclass AND NOT m.in_extension AND NOT m.internal),

col AS NOT MATERIALIZED (
  SELECT a.attrelid, a.attnum, a.attname, a.attgenerated, a.attidentity, a.atttypid, a.atttypmod, a.attnotnull, a.attacl, a.attislocal,
    a.attstattarget, a.attcompression, a.attoptions, nullif(a.attstorage, t.typstorage) AS storage,
    quote_ident(a.attname) AS name, format_type(a.atttypid, a.atttypmod) AS type,
    CASE WHEN a.attcollation <> t.typcollation THEN ' COLLATE ' || a.attcollation::regcollation::text ELSE '' END AS collated,
    CASE WHEN a.atthasmissing THEN array_to_string(a.attmissingval, '') END AS fill,
    d.oid AS default_id, pg_get_expr(d.adbin, d.adrelid) AS expression
  FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
    LEFT JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
  WHERE a.attnum > 0 AND NOT a.attisdropped),

seq AS MATERIALIZED (
  SELECT r.oid, r.ref, r.relpersistence, format_type(s.seqtypid, NULL) AS type,
    format('INCREMENT BY %s MINVALUE %s MAXVALUE %s START WITH %s CACHE %s %s', s.seqincrement, s.seqmin, s.seqmax,
      s.seqstart, s.seqcache, CASE WHEN s.seqcycle THEN 'CYCLE' ELSE 'NO CYCLE' END) AS settings,
    d.refobjid AS owner, d.refobjsubid AS owner_column, coalesce(d.deptype = 'i', false) AS is_identity
  FROM rel r JOIN pg_sequence s ON s.seqrelid = r.oid
    LEFT JOIN pg_depend d ON d.classid = 'pg_class'::regclass AND d.objid = r.oid
      AND d.refclassid = 'pg_class'::regclass AND d.deptype IN ('a', 'i')),

-- A key is unique at every step of a transaction, and is in the log for every
-- update and delete.
key AS NOT MATERIALIZED (
  SELECT i.indrelid, i.indexrelid, (i.indkey::int2[])[0:i.indnkeyatts - 1] AS columns FROM pg_index i JOIN pg_class t ON t.oid = i.indrelid
  WHERE t.relkind = 'r' AND i.indisvalid AND i.indimmediate AND NOT i.indisexclusion
    AND CASE t.relreplident WHEN 'i' THEN i.indisreplident WHEN 'n' THEN false ELSE i.indisprimary END
    AND NOT EXISTS (SELECT FROM pg_attribute a
      WHERE a.attrelid = i.indrelid AND a.attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1]) AND a.attgenerated <> '')),

idx AS MATERIALIZED (
  SELECT r.oid, r.ref, quote_ident(r.relname) AS name, i.indrelid, i.indisexclusion, i.indisprimary, i.indisclustered, t.oid::regclass::text AS table_ref,
    t.relkind AS table_kind, i.indisreplident AND t.relreplident = 'i' AS is_identity, k.oid AS constraint_id,
    EXISTS (SELECT FROM key WHERE key.indexrelid = r.oid) AS is_key
  FROM rel r JOIN pg_index i ON i.indexrelid = r.oid JOIN pg_class t ON t.oid = i.indrelid
    LEFT JOIN pg_constraint k ON k.conrelid = i.indrelid AND k.conindid = r.oid AND k.contype IN ('p', 'u', 'x')
  WHERE i.indisvalid OR r.relkind = 'I'),

-- Checks and foreign keys. `parent` is the table that one comes with.
con AS MATERIALIZED (
  SELECT k.oid, k.conrelid, k.conname, nullif(k.confrelid, 0) AS referenced, r.ref AS table_ref, CASE
    WHEN k.contype = 'f' THEN (SELECT p.conrelid FROM pg_constraint p WHERE p.oid = k.conparentid)
    WHEN NOT k.conislocal THEN (SELECT h.inhparent FROM pg_inherits h JOIN pg_constraint p ON (p.conrelid, p.conname) = (h.inhparent, k.conname)
                                WHERE h.inhrelid = r.oid ORDER BY h.inhseqno LIMIT 1) END AS parent
  FROM rel r JOIN pg_constraint k ON k.conrelid = r.oid WHERE k.contype IN ('c', 'f')),

nsp AS MATERIALIZED (
  SELECT n.*, quote_ident(n.nspname) AS ref FROM member m JOIN pg_namespace n ON n.oid = m.id WHERE m.class = 'pg_namespace'::regclass),

-- What can be owned and granted on. `acl` is null while it has the default rights.
owned (class, id, table_id, word, grant_word, ref, owner, acl) AS MATERIALIZED (
  SELECT 'pg_class'::regclass::oid, r.oid, CASE WHEN r.is_table THEN r.oid END,
    -- A sequence of a column changes hands with its table.
    CASE WHEN NOT EXISTS (SELECT FROM pg_depend d WHERE r.relkind = 'S' AND (d.classid, d.objid) = ('pg_class'::regclass, r.oid)
                          AND d.refclassid = 'pg_class'::regclass AND d.deptype IN ('a', 'i')) THEN r.word END,
    CASE r.relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END, r.ref, r.relowner, r.relacl FROM rel r WHERE r.word <> 'INDEX'
  UNION ALL SELECT 'pg_type'::regclass, oid, NULL, 'TYPE', 'TYPE', ref, typowner, typacl FROM typ
  UNION ALL SELECT 'pg_proc'::regclass, oid, NULL, 'ROUTINE', 'ROUTINE', ref, proowner, proacl FROM fun
  UNION ALL SELECT 'pg_namespace'::regclass, oid, NULL, 'SCHEMA', 'SCHEMA', ref, nspowner, nspacl FROM nsp
  UNION ALL SELECT m.class, c.oid, NULL, 'COLLATION', NULL, c.oid::regcollation::text, c.collowner, NULL
    FROM member m JOIN pg_collation c ON c.oid = m.id WHERE m.class = 'pg_collation'::regclass AND NOT m.in_extension
  UNION ALL SELECT m.class, s.oid, s.stxrelid, 'STATISTICS', NULL, format('%s.%I', s.stxnamespace::regnamespace, s.stxname), s.stxowner, NULL
    FROM member m JOIN pg_statistic_ext s ON s.oid = m.id WHERE m.class = 'pg_statistic_ext'::regclass),

-- `class` and `id` are the subject, and `sub` tells its objects of one kind apart.
-- An object waits for promotion unless the table that it `requires` is in the
-- standby, and is not built by itself if the table it comes `with` is.
object (stage, rank, kind, class, id, sub, name, table_id, symbols, requires, comes_with, definition) AS (
  SELECT 'define', 0, 'schema', 'pg_namespace'::regclass::oid, oid, 0::int8, ref, NULL::oid, NULL::text[], NULL::oid, NULL::oid, 'CREATE SCHEMA IF NOT EXISTS ' || ref FROM nsp

  UNION ALL SELECT 'define', 1, 'extension', m.class, e.oid, 0, quote_ident(e.extname), NULL, NULL, NULL, NULL,
    format('CREATE EXTENSION IF NOT EXISTS %I WITH SCHEMA %s CASCADE', e.extname, e.extnamespace::regnamespace)
  FROM member m JOIN pg_extension e ON e.oid = m.id WHERE m.class = 'pg_extension'::regclass

  UNION ALL SELECT 'define', 1, 'collation', o.class, c.oid, 0, o.ref, NULL, ARRAY[o.ref], NULL, NULL,
    format('CREATE COLLATION %s (PROVIDER = %s, DETERMINISTIC = %s, %s)', o.ref,
      CASE c.collprovider WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END, c.collisdeterministic::text,
      coalesce('LOCALE = ' || quote_literal(coalesce(to_jsonb(c) ->> 'colllocale', to_jsonb(c) ->> 'colliculocale')),
        format('LC_COLLATE = %L, LC_CTYPE = %L', c.collcollate, c.collctype))
        || coalesce(', RULES = ' || quote_literal(to_jsonb(c) ->> 'collicurules'), ''))
  FROM owned o JOIN pg_collation c ON c.oid = o.id WHERE o.word = 'COLLATION'

  UNION ALL SELECT 'define', 2, 'sequence', 'pg_class'::regclass, oid, 0, ref, NULL, ARRAY[ref], NULL, NULL,
    format('CREATE %sSEQUENCE %s AS %s %s', CASE relpersistence WHEN 'u' THEN 'UNLOGGED ' END, ref, type, settings)
  FROM seq WHERE NOT is_identity

  -- Functions come early, so that of several with one name the right one is there
  -- when a constraint or a generated column needs it.
  UNION ALL SELECT 'define', 3, 'function', 'pg_proc'::regclass, f.oid, 0, f.ref, NULL, ARRAY[f.symbol], NULL, NULL, CASE
    WHEN f.reaches_out THEN format('CREATE %s %s(%s)%s LANGUAGE plpgsql AS $stub$BEGIN RAISE ''this routine works once its standby is promoted''; END$stub$',
      f.word, f.symbol, pg_get_function_arguments(f.oid), ' RETURNS ' || pg_get_function_result(f.oid))
    ELSE 'CREATE' || substr(pg_get_functiondef(f.oid), length('CREATE OR REPLACE') + 1) END
  FROM fun f WHERE f.prokind <> 'a'

  UNION ALL SELECT 'promote', 20, 'body', 'pg_proc'::regclass, oid, 0, 'of ' || ref, NULL, NULL, NULL, NULL, pg_get_functiondef(oid) FROM fun WHERE reaches_out

  UNION ALL SELECT 'define', 3, 'aggregate', 'pg_proc'::regclass, f.oid, 0, f.ref, NULL, ARRAY[f.symbol], NULL, NULL,
    concat('CREATE AGGREGATE ', f.symbol, '(', coalesce(nullif(pg_get_function_arguments(f.oid), ''), '*'), ') (SFUNC = ', g.aggtransfn::text,
      ', STYPE = ', format_type(g.aggtranstype, NULL), ', SSPACE = ' || nullif(g.aggtransspace, 0)::text, ', INITCOND = ' || quote_literal(g.agginitval),
      ', FINALFUNC = ' || nullif(g.aggfinalfn::text, '-') || CASE WHEN g.aggfinalextra THEN ', FINALFUNC_EXTRA' ELSE '' END
        || ', FINALFUNC_MODIFY = ' || CASE g.aggfinalmodify WHEN 'r' THEN 'READ_ONLY' WHEN 's' THEN 'SHAREABLE' ELSE 'READ_WRITE' END,
      ', COMBINEFUNC = ' || nullif(g.aggcombinefn::text, '-'), ', SERIALFUNC = ' || nullif(g.aggserialfn::text, '-'),
      ', DESERIALFUNC = ' || nullif(g.aggdeserialfn::text, '-'), ', MSFUNC = ' || nullif(g.aggmtransfn::text, '-'),
      ', MINVFUNC = ' || nullif(g.aggminvtransfn::text, '-'), ', MSTYPE = ' || format_type(nullif(g.aggmtranstype, 0), NULL),
      ', MINITCOND = ' || quote_literal(g.aggminitval),
      ', MFINALFUNC = ' || nullif(g.aggmfinalfn::text, '-') || CASE WHEN g.aggmfinalextra THEN ', MFINALFUNC_EXTRA' ELSE '' END,
      (SELECT format(', SORTOP = OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname) FROM pg_operator WHERE oid = g.aggsortop),
      CASE g.aggkind WHEN 'h' THEN ', HYPOTHETICAL' END,
      (SELECT CASE proparallel WHEN 's' THEN ', PARALLEL = safe' WHEN 'r' THEN ', PARALLEL = restricted' END FROM pg_proc WHERE oid = f.oid), ')')
  FROM fun f JOIN pg_aggregate g ON g.aggfnoid = f.oid

  UNION ALL SELECT 'define', 4, 'enum', 'pg_type'::regclass, t.oid, 0, t.ref, NULL, ARRAY[t.ref], NULL, NULL,
    format('CREATE TYPE %s AS ENUM (%s)', t.ref,
      (SELECT string_agg(quote_literal(enumlabel::text), ', ' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid))
  FROM typ t WHERE t.typtype = 'e'

  UNION ALL SELECT 'define', 4, 'domain', 'pg_type'::regclass, t.oid, 0, t.ref, NULL, ARRAY[t.ref], NULL, NULL,
    concat('CREATE DOMAIN ', t.ref, ' AS ', format_type(t.typbasetype, t.typtypmod),
      (SELECT ' COLLATE ' || t.typcollation::regcollation::text FROM pg_type b WHERE b.oid = t.typbasetype AND b.typcollation <> t.typcollation),
      ' DEFAULT ' || pg_get_expr(t.typdefaultbin, 0))
  FROM typ t WHERE t.typtype = 'd'

  UNION ALL SELECT 'rule', 4, 'not null', 'pg_type'::regclass, t.oid, 1, t.ref, NULL, NULL, NULL, NULL,
    concat('ALTER DOMAIN ', t.ref, coalesce(' ADD CONSTRAINT ' || quote_ident(k.conname), ' SET'), ' NOT NULL')
  FROM typ t LEFT JOIN pg_constraint k ON k.contypid = t.oid AND k.contype = 'n' WHERE t.typnotnull

  UNION ALL SELECT CASE WHEN k.convalidated THEN 'rule' ELSE 'finish' END, 4, 'constraint', 'pg_type'::regclass, t.oid, k.oid::int8,
    t.ref || '.' || quote_ident(k.conname), NULL, NULL, NULL, NULL, format('ALTER DOMAIN %s ADD CONSTRAINT %I %s', t.ref, k.conname, pg_get_constraintdef(k.oid))
  FROM typ t JOIN pg_constraint k ON k.contypid = t.oid WHERE k.contype = 'c'

  UNION ALL SELECT 'define', 4, 'composite type', 'pg_type'::regclass, t.oid, 0, t.ref, NULL, ARRAY[t.ref], NULL, NULL,
    format('CREATE TYPE %s AS (%s)', t.ref,
      (SELECT string_agg(c.name || ' ' || c.type || c.collated, ', ' ORDER BY c.attnum) FROM col c WHERE c.attrelid = t.typrelid))
  FROM typ t WHERE t.typtype = 'c'

  UNION ALL SELECT 'define', 4, 'range type', 'pg_type'::regclass, t.oid, 0, t.ref, NULL, ARRAY[t.ref, g.rngmultitypid::regtype::text], NULL, NULL,
    concat('CREATE TYPE ', t.ref, ' AS RANGE (SUBTYPE = ', format_type(g.rngsubtype, NULL),
      ', COLLATION = ' || nullif(g.rngcollation, 0)::regcollation::text,
      (SELECT format(', SUBTYPE_OPCLASS = %s.%I', opcnamespace::regnamespace, opcname) FROM pg_opclass WHERE oid = g.rngsubopc AND NOT opcdefault),
      ', SUBTYPE_DIFF = ' || nullif(g.rngsubdiff::text, '-'), ', MULTIRANGE_TYPE_NAME = ', g.rngmultitypid::regtype::text, ')')
  FROM typ t JOIN pg_range g ON g.rngtypid = t.oid

  UNION ALL SELECT 'define', 5, 'table', 'pg_class'::regclass, r.oid, 0, r.ref, r.oid, array_remove(ARRAY[r.ref, r.mould], NULL), NULL, NULL,
    concat('CREATE TABLE ' || r.mould || ' (' || coalesce(x.every, '') || '); ', 'CREATE ', CASE r.relpersistence WHEN 'u' THEN 'UNLOGGED ' END, 'TABLE ', r.ref,
      ' (', CASE WHEN r.mould IS NULL THEN x.every ELSE x.own END, ')', ' INHERITS (' || r.mould || ')',
      CASE r.relkind WHEN 'p' THEN ' PARTITION BY ' || pg_get_partkeydef(r.oid) END,
      (SELECT ' USING ' || quote_ident(amname) FROM pg_am WHERE oid = r.relam AND amname <> 'heap'), r.options)
  FROM rel r, LATERAL (
    SELECT string_agg(concat(c.name, ' ', c.type, c.collated,
        ' GENERATED ALWAYS AS (' || c.expression || CASE c.attgenerated WHEN 's' THEN ') STORED' WHEN 'v' THEN ') VIRTUAL' END), ', ' ORDER BY c.attnum),
      string_agg(concat(c.name, ' ', c.type, c.collated), ', ' ORDER BY c.attnum) FILTER (WHERE c.attislocal)
    FROM col c WHERE c.attrelid = r.oid) x (every, own)
  WHERE r.is_table

  UNION ALL SELECT 'finish', 9, 'inherited columns', 'pg_class'::regclass, oid, 0, 'of ' || ref, oid, NULL, NULL, NULL,
    format('ALTER TABLE %s NO INHERIT %s; DROP TABLE %2$s', ref, mould) FROM rel WHERE mould IS NOT NULL

  -- From 18 on it is a constraint with a name, and may be inherited or not valid.
  UNION ALL SELECT 'rule', 6, 'not null', 'pg_class'::regclass, r.oid, c.attnum, r.ref || '.' || c.name, r.oid, NULL, NULL, NULL,
    CASE WHEN k.oid IS NULL THEN format('ALTER TABLE ONLY %s ALTER %s SET NOT NULL', r.ref, c.name)
      ELSE format('ALTER TABLE %s ADD CONSTRAINT %I %s', coalesce(CASE WHEN NOT k.conislocal THEN r.mould END, 'ONLY ' || r.ref), k.conname, pg_get_constraintdef(k.oid)) END
  FROM rel r JOIN col c ON c.attrelid = r.oid LEFT JOIN pg_constraint k ON k.conrelid = r.oid AND k.contype = 'n' AND k.conkey = ARRAY[c.attnum]
  WHERE r.is_table AND c.attnotnull

  UNION ALL SELECT 'define', 6, 'column settings', 'pg_class'::regclass, r.oid, c.attnum, r.ref || '.' || c.name, r.oid, NULL, NULL, NULL,
    'ALTER TABLE ONLY ' || r.ref || ' ' || s.actions
  FROM rel r JOIN col c ON c.attrelid = r.oid, LATERAL (SELECT concat_ws(', ',
    'ALTER ' || c.name || ' SET STORAGE ' || CASE c.storage WHEN 'p' THEN 'PLAIN' WHEN 'e' THEN 'EXTERNAL' WHEN 'm' THEN 'MAIN' WHEN 'x' THEN 'EXTENDED' END,
    'ALTER ' || c.name || ' SET COMPRESSION ' || CASE c.attcompression WHEN 'p' THEN 'pglz' WHEN 'l' THEN 'lz4' END,
    'ALTER ' || c.name || ' SET (' || array_to_string(c.attoptions, ', ') || ')',
    'ALTER ' || c.name || ' SET STATISTICS ' || nullif(c.attstattarget, -1)::text)) s (actions)
  WHERE r.is_table AND s.actions <> ''

  UNION ALL SELECT 'define', 6, 'replica identity', 'pg_class'::regclass, oid, 0, ref, oid, NULL, NULL, NULL,
    format('ALTER TABLE ONLY %s REPLICA IDENTITY %s', ref, CASE relreplident WHEN 'f' THEN 'FULL' ELSE 'NOTHING' END)
  FROM rel WHERE is_table AND relreplident IN ('f', 'n')

  UNION ALL SELECT 'rule', 7, CASE WHEN r.relispartition THEN 'partition' ELSE 'inheritance' END,
    'pg_class'::regclass, r.oid, h.inhseqno, r.ref || ' of ' || h.inhparent::regclass::text, r.oid, NULL, h.inhparent, NULL,
    CASE WHEN r.relispartition THEN format('ALTER TABLE ONLY %s ATTACH PARTITION %s %s', h.inhparent::regclass, r.ref, pg_get_expr(r.relpartbound, r.oid))
      ELSE format('ALTER TABLE %s INHERIT %s', r.ref, h.inhparent::regclass) END
  FROM rel r JOIN pg_inherits h ON h.inhrelid = r.oid WHERE r.is_table

  UNION ALL SELECT 'define', 8, lower(word), 'pg_class'::regclass, oid, 0, ref, NULL, ARRAY[ref], NULL, NULL,
    format('CREATE %s %s%s AS %s%s', word, ref, options, rtrim(pg_get_viewdef(oid), ';'), CASE relkind WHEN 'm' THEN ' WITH NO DATA' END)
  FROM rel WHERE relkind IN ('v', 'm')

  -- A constraint's index is built first and adopted later: CREATE INDEX can run
  -- beside others on one table, and ALTER TABLE cannot.
  UNION ALL SELECT CASE WHEN is_key THEN 'key' WHEN table_kind = 'r' THEN 'index' ELSE 'finish' END, 10,
    'index', 'pg_class'::regclass, oid, 0, ref, indrelid, ARRAY[ref], NULL, NULL, pg_get_indexdef(oid)
  FROM idx WHERE constraint_id IS NULL OR table_kind = 'r' AND NOT indisexclusion

  -- A primary key follows its columns' NOT NULL, which it would otherwise make under other names.
  UNION ALL SELECT CASE WHEN i.indisexclusion AND NOT i.indisprimary AND i.table_kind = 'r' THEN 'index' ELSE 'finish' END, 11,
    'constraint', 'pg_class'::regclass, i.oid, 0, i.table_ref || '.' || quote_ident(k.conname), i.indrelid, ARRAY[i.ref], NULL, NULL,
    format('ALTER TABLE ONLY %s ADD CONSTRAINT %I ', i.table_ref, k.conname) || CASE WHEN i.table_kind = 'r' AND NOT i.indisexclusion
      THEN concat(CASE k.contype WHEN 'p' THEN 'PRIMARY KEY' ELSE 'UNIQUE' END, ' USING INDEX ', i.name,
        CASE WHEN k.condeferrable THEN ' DEFERRABLE' END, CASE WHEN k.condeferred THEN ' INITIALLY DEFERRED' END)
      ELSE pg_get_constraintdef(k.oid) END
  FROM idx i JOIN pg_constraint k ON k.oid = i.constraint_id

  UNION ALL SELECT 'finish', 12, 'index partition', 'pg_class'::regclass, i.oid, 0, i.ref, i.indrelid, NULL, p.indrelid, NULL,
    format('ALTER INDEX %s ATTACH PARTITION %s', p.indexrelid::regclass, i.ref)
  FROM idx i JOIN pg_inherits h ON h.inhrelid = i.oid JOIN pg_index p ON p.indexrelid = h.inhparent

  UNION ALL SELECT 'finish', 13, 'replica identity', 'pg_class'::regclass, oid, 0, table_ref, indrelid, NULL, NULL, NULL,
    format('ALTER TABLE ONLY %s REPLICA IDENTITY USING INDEX %s', table_ref, name) FROM idx WHERE is_identity

  UNION ALL SELECT 'finish', 13, 'clustering', 'pg_class'::regclass, oid, 0, table_ref, indrelid, NULL, NULL, NULL,
    format('ALTER TABLE %s CLUSTER ON %s', table_ref, name) FROM idx WHERE indisclustered

  UNION ALL SELECT 'finish', 14, 'default', 'pg_class'::regclass, r.oid, c.attnum, r.ref || '.' || c.name, CASE WHEN r.is_table THEN r.oid END, NULL, NULL, NULL,
    format('ALTER TABLE ONLY %s ALTER %s SET DEFAULT %s', r.ref, c.name, c.expression)
  FROM rel r JOIN col c ON c.attrelid = r.oid WHERE c.expression IS NOT NULL AND c.attgenerated = ''

  -- From 17 on, an identity reaches the partitions that its table has by then.
  UNION ALL SELECT 'finish', 15, CASE WHEN s.is_identity THEN 'sequence' ELSE 'sequence owner' END, 'pg_class'::regclass, s.oid, 0, s.ref, s.owner,
    CASE WHEN s.is_identity THEN ARRAY[s.ref] END, NULL, NULL, CASE WHEN s.is_identity
      THEN format('ALTER TABLE %s ALTER %s ADD GENERATED %s AS IDENTITY (SEQUENCE NAME %s', s.owner::regclass, c.name,
        CASE c.attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END, s.ref)
        -- It is made with its column's type, which it need not have had.
        || CASE s.type WHEN c.type THEN format(' %s)', s.settings) ELSE format('); ALTER SEQUENCE %s AS %s %s RESTART', s.ref, s.type, s.settings) END
      ELSE format('ALTER SEQUENCE %s OWNED BY %s.%s', s.ref, s.owner::regclass, c.name) END
  FROM seq s JOIN col c ON (c.attrelid, c.attnum) = (s.owner, s.owner_column)

  UNION ALL SELECT 'finish', 16, CASE WHEN referenced IS NULL THEN 'constraint' ELSE 'foreign key' END, 'pg_class'::regclass, conrelid, oid::int8,
    table_ref || '.' || quote_ident(conname), conrelid, NULL, referenced, parent,
    format('ALTER TABLE %s ADD CONSTRAINT %I %s', table_ref, conname, pg_get_constraintdef(oid)) FROM con

  -- A child's copy of a constraint may be valid while its parent's is not.
  UNION ALL SELECT 'finish', 17, 'validation', 'pg_class'::regclass, c.conrelid, c.oid::int8, 'of ' || c.table_ref || '.' || quote_ident(c.conname), c.conrelid, NULL, c.referenced, NULL,
    format('ALTER TABLE %s VALIDATE CONSTRAINT %I', c.table_ref, c.conname)
  FROM con c JOIN pg_constraint k ON k.oid = c.oid WHERE k.convalidated AND EXISTS (
    SELECT FROM pg_inherits h JOIN pg_constraint p ON p.conrelid = h.inhparent WHERE h.inhrelid = c.conrelid AND p.conname = k.conname AND NOT p.convalidated)

  UNION ALL SELECT 'finish', 17, 'statistics', class, id, 0, ref, table_id, ARRAY[ref], NULL, NULL, pg_get_statisticsobjdef(id) FROM owned WHERE word = 'STATISTICS'

  UNION ALL SELECT 'finish', 18, 'contents', 'pg_class'::regclass, oid, 0, ref, NULL, NULL, NULL, NULL, 'REFRESH MATERIALIZED VIEW ' || ref
  FROM rel WHERE relkind = 'm' AND relispopulated

  UNION ALL SELECT 'promote', 21, 'trigger', 'pg_class'::regclass, r.oid, g.oid::int8, quote_ident(g.tgname) || ' on ' || r.ref, NULL, NULL, NULL,
    (SELECT p.tgrelid FROM pg_trigger p WHERE p.oid = g.tgparentid), pg_get_triggerdef(g.oid)
  FROM rel r JOIN pg_trigger g ON g.tgrelid = r.oid WHERE NOT g.tgisinternal

  UNION ALL SELECT 'promote', 21, 'rule', 'pg_class'::regclass, r.oid, w.oid::int8, quote_ident(w.rulename) || ' on ' || r.ref, NULL, NULL, NULL, NULL, pg_get_ruledef(w.oid)
  FROM rel r JOIN pg_rewrite w ON w.ev_class = r.oid WHERE w.rulename <> '_RETURN'

  UNION ALL SELECT 'promote', 22, 'firing', 'pg_class'::regclass, r.oid, x.id::int8, format('of %I on %s', x.name, r.ref), NULL, NULL, NULL, NULL,
    format('ALTER TABLE ONLY %s %s %s %I', r.ref, CASE x.state WHEN 'D' THEN 'DISABLE' WHEN 'R' THEN 'ENABLE REPLICA' ELSE 'ENABLE ALWAYS' END, x.word, x.name)
  FROM rel r, LATERAL (
    SELECT oid, 'TRIGGER', tgname, tgenabled FROM pg_trigger WHERE tgrelid = r.oid AND NOT tgisinternal
    UNION ALL SELECT oid, 'RULE', rulename, ev_enabled FROM pg_rewrite WHERE ev_class = r.oid) x (id, word, name, state) WHERE x.state <> 'O'

  UNION ALL SELECT 'promote', 22, 'policy', 'pg_class'::regclass, r.oid, p.oid::int8, quote_ident(p.polname) || ' on ' || r.ref, NULL, NULL, NULL, NULL,
    concat('CREATE POLICY ', quote_ident(p.polname), ' ON ', r.ref, CASE WHEN NOT p.polpermissive THEN ' AS RESTRICTIVE' END,
      ' FOR ', CASE p.polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE' ELSE 'ALL' END,
      ' TO ', (SELECT string_agg(CASE g WHEN 0 THEN 'PUBLIC' ELSE g::regrole::text END, ', ') FROM unnest(p.polroles) g),
      ' USING (' || pg_get_expr(p.polqual, r.oid) || ')', ' WITH CHECK (' || pg_get_expr(p.polwithcheck, r.oid) || ')')
  FROM rel r JOIN pg_policy p ON p.polrelid = r.oid

  UNION ALL SELECT 'promote', 23, 'row security', 'pg_class'::regclass, oid, 0, 'on ' || ref, NULL, NULL, NULL, NULL,
    'ALTER TABLE ' || ref || concat_ws(',', CASE WHEN relrowsecurity THEN ' ENABLE ROW LEVEL SECURITY' END, CASE WHEN relforcerowsecurity THEN ' FORCE ROW LEVEL SECURITY' END)
  FROM rel WHERE relrowsecurity OR relforcerowsecurity

  UNION ALL SELECT x.stage, 24, 'comment', x.class, x.id, x.sub, 'on ' || lower(x.word) || ' ' || x.ref, x.table_id, NULL, x.requires, NULL,
    format('COMMENT ON %s %s IS %L', x.word, x.ref, d.description)
  FROM (
    SELECT 'finish', class, id, 0::int8, table_id, NULL::oid, class, id, 0, coalesce(word, 'SEQUENCE'), ref FROM owned
    UNION ALL SELECT 'finish', 'pg_class'::regclass, r.oid, a.attnum, CASE WHEN r.is_table THEN r.oid END, NULL, 'pg_class'::regclass, r.oid, a.attnum, 'COLUMN', r.ref || '.' || quote_ident(a.attname)
      FROM rel r JOIN pg_attribute a ON a.attrelid = r.oid AND a.attnum > 0
    UNION ALL SELECT 'finish', 'pg_type'::regclass, t.oid, a.attnum, NULL, NULL, 'pg_class'::regclass, t.typrelid, a.attnum, 'COLUMN', t.ref || '.' || quote_ident(a.attname)
      FROM typ t JOIN pg_attribute a ON a.attrelid = t.typrelid
    UNION ALL SELECT 'finish', 'pg_type'::regclass, t.oid, k.oid::int8, NULL, NULL, 'pg_constraint'::regclass, k.oid, 0, 'CONSTRAINT', format('%I ON DOMAIN %s', k.conname, t.ref)
      FROM typ t JOIN pg_constraint k ON k.contypid = t.oid
    UNION ALL SELECT 'finish', 'pg_class'::regclass, oid, 0, indrelid, NULL, 'pg_class'::regclass, oid, 0, 'INDEX', ref FROM idx
    UNION ALL SELECT 'finish', 'pg_class'::regclass, i.oid, 1, i.indrelid, NULL, 'pg_constraint'::regclass, k.oid, 0, 'CONSTRAINT', format('%I ON %s', k.conname, i.table_ref)
      FROM idx i JOIN pg_constraint k ON k.oid = i.constraint_id
    UNION ALL SELECT 'finish', 'pg_class'::regclass, conrelid, oid::int8, conrelid, referenced, 'pg_constraint'::regclass, oid, 0, 'CONSTRAINT', format('%I ON %s', conname, table_ref) FROM con
    UNION ALL SELECT 'finish', 'pg_class'::regclass, r.oid, k.oid::int8, r.oid, NULL, 'pg_constraint'::regclass, k.oid, 0, 'CONSTRAINT', format('%I ON %s', k.conname, r.ref)
      FROM rel r JOIN pg_constraint k ON k.conrelid = r.oid AND k.contype = 'n'
    UNION ALL SELECT 'promote', 'pg_class'::regclass, r.oid, y.id::int8, NULL, NULL, y.class, y.id, 0, y.word, format('%I ON %s', y.name, r.ref) FROM rel r, LATERAL (
      SELECT tableoid, oid, 'TRIGGER', tgname FROM pg_trigger WHERE tgrelid = r.oid
      UNION ALL SELECT tableoid, oid, 'RULE', rulename FROM pg_rewrite WHERE ev_class = r.oid
      UNION ALL SELECT tableoid, oid, 'POLICY', polname FROM pg_policy WHERE polrelid = r.oid) y (class, id, word, name)
  ) x (stage, class, id, sub, table_id, requires, on_class, on_id, on_sub, word, ref)
    JOIN pg_description d ON (d.objoid, d.classoid, d.objsubid) = (x.on_id, x.on_class, x.on_sub)

  -- The schema first: short of a superuser, an object's new owner needs rights in it.
  UNION ALL SELECT 'promote', CASE word WHEN 'SCHEMA' THEN 25 ELSE 27 END, 'owner', class, id, 0, 'of ' || lower(word) || ' ' || ref, NULL, NULL, NULL, NULL,
    format('ALTER %s %s OWNER TO %s', word, ref, owner::regrole) FROM owned WHERE word IS NOT NULL

  UNION ALL SELECT 'promote', CASE o.word WHEN 'SCHEMA' THEN 26 ELSE 28 END, 'grants', o.class, o.id, 0, 'on ' || lower(o.grant_word) || ' ' || o.ref, NULL, NULL, NULL, NULL,
    concat(format('REVOKE ALL ON %s %s FROM PUBLIC, %s', o.grant_word, o.ref, o.owner::regrole), (
      SELECT string_agg(format('; GRANT %s ON %s %s TO %s%s', a.privilege_type, o.grant_word, o.ref,
        CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END, CASE WHEN a.is_grantable THEN ' WITH GRANT OPTION' END), '')
      FROM aclexplode(nullif(o.acl, '{}')) a))
  FROM owned o WHERE o.acl IS NOT NULL

  UNION ALL SELECT 'promote', 29, 'grants', 'pg_class'::regclass, r.oid, c.attnum, 'on column ' || r.ref || '.' || c.name, NULL, NULL, NULL, NULL, (
      SELECT string_agg(format('GRANT %s (%s) ON %s TO %s%s', a.privilege_type, c.name, r.ref,
        CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END, CASE WHEN a.is_grantable THEN ' WITH GRANT OPTION' END), '; ')
      FROM aclexplode(c.attacl) a)
  FROM rel r JOIN col c ON c.attrelid = r.oid WHERE cardinality(c.attacl) > 0

  UNION ALL SELECT 'promote', 30, 'grants', 'pg_namespace'::regclass, n.oid, d.oid::int8, format('by default of %s on %s in schema %s', d.defaclrole::regrole, d.defaclobjtype, n.ref), NULL, NULL, NULL, NULL, (
      SELECT string_agg(format('ALTER DEFAULT PRIVILEGES FOR ROLE %s IN SCHEMA %s GRANT %s ON %s TO %s%s', d.defaclrole::regrole, n.ref, a.privilege_type,
        CASE d.defaclobjtype WHEN 'r' THEN 'TABLES' WHEN 'S' THEN 'SEQUENCES' WHEN 'f' THEN 'FUNCTIONS' ELSE 'TYPES' END,
        CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END, CASE WHEN a.is_grantable THEN ' WITH GRANT OPTION' END), '; ')
      FROM aclexplode(d.defaclacl) a)
  FROM nsp n JOIN pg_default_acl d ON d.defaclnamespace = n.oid WHERE cardinality(d.defaclacl) > 0

  UNION ALL SELECT 'omitted', 40, 'rows', 'pg_class'::regclass, oid, 0, 'of unlogged table ' || ref, oid, NULL, NULL, NULL, '' FROM rel WHERE relkind = 'r' AND relpersistence = 'u'

  UNION ALL SELECT 'omitted', 40, 'rows', m.class, c.oid, 0, 'of extension table ' || c.oid::regclass::text, c.oid, NULL, NULL, NULL, ''
  FROM member m JOIN pg_class c ON c.oid = m.id WHERE m.class = 'pg_class'::regclass AND m.in_extension AND c.relkind = 'r'

  UNION ALL SELECT 'omitted', 40, o.type, m.class, m.id, 0, o.identity, NULL, NULL, NULL, NULL, ''
  FROM member m, pg_identify_object(m.class, m.id, 0) o
  WHERE NOT m.in_extension AND NOT m.internal AND o.identity IS NOT NULL AND CASE o.type
    WHEN 'type' THEN (SELECT typtype IN ('b', 'p') FROM pg_type WHERE oid = m.id)
    ELSE o.type ~ '^(foreign table|operator|text search|conversion)' END
)

SELECT json_build_object(
  'tables', (SELECT json_agg(json_build_object('id', r.oid::int8, 'subject', '1259:' || r.oid::text, 'name', r.relname,
      'schema', (SELECT nspname FROM pg_namespace WHERE oid = r.relnamespace), 'key', (SELECT columns FROM key WHERE indrelid = r.oid), 'columns', (
      SELECT json_agg(json_build_object('id', c.attnum, 'name', c.attname, 'type', c.type, 'fill', c.fill,
        'type_oid', c.atttypid::int8, 'type_modifier', c.atttypmod, 'generated', c.attgenerated <> '',
        -- From 18 on, the publication carries stored generated columns.
        'unlogged', c.attgenerated = 'v' OR c.attgenerated = 's' AND current_setting('server_version_num')::int < 180000,
        'counter', (
          SELECT 'sequence:' || min(s.seqrelid::int8)::text FROM pg_sequence s WHERE s.seqrelid = ANY (ARRAY(
            SELECT d.refobjid FROM pg_depend d WHERE d.classid = 'pg_attrdef'::regclass AND d.objid = c.default_id
            UNION ALL
            SELECT d.objid FROM pg_attribute a JOIN pg_depend d ON (d.refclassid, d.refobjid, d.refobjsubid) = ('pg_class'::regclass, a.attrelid, a.attnum)
            WHERE a.attrelid = ANY (line.tables) AND a.attname = c.attname AND d.classid = 'pg_class'::regclass AND d.deptype IN ('a', 'i'))))
      ) ORDER BY c.attnum) FROM col c WHERE c.attrelid = r.oid)) ORDER BY r.ref)
    FROM rel r, LATERAL (SELECT r.oid || ARRAY(SELECT relid::oid FROM pg_partition_ancestors(r.oid))) line (tables)
    WHERE r.relkind = 'r' AND r.relpersistence = 'p'),

  'objects', (SELECT json_agg(json_strip_nulls(json_build_object('id', concat_ws(':', kind, id, nullif(sub, 0)), 'subject', concat(class, ':', id),
      'kind', kind, 'name', name, 'stage', stage, 'rank', rank, 'table', table_id::int8, 'symbols', symbols,
      'requires', requires::int8, 'comes_with', comes_with::int8, 'definition', definition, 'unlogged', nullif(kind = 'clustering', false),
      'body', CASE kind WHEN 'function' THEN (SELECT pg_get_functiondef(f.oid) FROM fun f WHERE f.oid = id AND f.reaches_out AND f.only_reads) END)) ORDER BY rank, id, sub) FROM object))
