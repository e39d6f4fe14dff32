-- Writing a command's effect into the log, inside its transaction.

CREATE OR REPLACE FUNCTION tidemark.describe(oid[], oid[]) RETURNS json LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $describe$
#variable_conflict use_column
BEGIN
  RETURN (:describe);
END
$describe$;

-- Records subjects and whatever their changes reach, and returns them all. Those
-- that another transaction has changed too come back without a state.
CREATE OR REPLACE FUNCTION tidemark.trace(frontier int8[], OUT seen tidemark.homes[], OUT revalued int8[], OUT command text)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  round tidemark.homes[];
  written text;
  respelled int8[]; -- the types whose values now have another text
BEGIN
  seen := '{}';
  revalued := '{}';
  WHILE cardinality(frontier) > 0 LOOP
    -- An upsert, unlike a read, takes no part in serializable transactions' conflicts.
    BEGIN
      WITH recorded AS (
        INSERT INTO tidemark.homes AS h (subject, schema, state)
        SELECT t, n.schema, n.state FROM (SELECT DISTINCT unnest(frontier) ORDER BY 1) x (t), tidemark.state_of(t) n WHERE n.schema !~ '^pg_'
        ON CONFLICT (subject) DO UPDATE SET was_schema = h.schema, was_state = h.state, schema = excluded.schema, state = excluded.state
        RETURNING h AS home, h.cmin::text AS written)
      SELECT array_agg(home), max(recorded.written) INTO round, written FROM recorded;
      command := coalesce(written, command);
    EXCEPTION WHEN lock_not_available OR serialization_failure OR deadlock_detected THEN
      round := ARRAY(SELECT (t, n.schema, NULL, h.schema, NULL)::tidemark.homes
        FROM (SELECT DISTINCT unnest(frontier)) x (t) LEFT JOIN tidemark.homes h ON h.subject = t, tidemark.state_of(t) n WHERE n.schema !~ '^pg_');
    END;
    seen := seen || round;
    respelled := ARRAY(
      SELECT r.subject FROM unnest(round) r
      WHERE r.state IS NULL OR tidemark.differs(r.was_state -> 'labels', r.state -> 'labels') OR r.was_state -> 'forms' <> r.state -> 'forms');
    revalued := revalued || ARRAY(SELECT tidemark.holders(unnest(respelled)));
    frontier := ARRAY(
      SELECT tidemark.dependents(r.subject) FROM unnest(round) r
      WHERE r.was_state IS NULL OR tidemark.differs(r.was_state -> 'names', r.state -> 'names') OR tidemark.differs(r.was_state -> 'labels', r.state -> 'labels')
      UNION SELECT unnest(revalued) UNION SELECT tidemark.quoters(unnest(respelled))
      EXCEPT SELECT s.subject FROM unnest(seen) s EXCEPT SELECT unnest(frontier) EXCEPT SELECT NULL);
  END LOOP;
END
$$;

-- Sends a table's rows, for a change that leaves none in the log.
CREATE OR REPLACE FUNCTION tidemark.resend(s tidemark.sources, tenant text, relation regclass) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  line text;
  lines text[] := '{}';
  size int8 := 0;
BEGIN
  FOR line IN EXECUTE format('SELECT ROW(%s)::text FROM ONLY %s t', (
    SELECT string_agg('t.' || quote_ident(attname), ', ' ORDER BY attnum) FROM pg_attribute WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped
      AND (attgenerated = '' OR attgenerated = 's' AND current_setting('server_version_num')::int >= 180000)), relation)
  LOOP
    lines := lines || line;
    size := size + octet_length(line) + 4;
    IF size > 262144 THEN
      PERFORM tidemark.emit(s.salt, jsonb_build_object('tenant', tenant, 'table', relation::oid::int8, 'rows', lines));
      lines := '{}';
      size := 0;
    END IF;
  END LOOP;
  PERFORM tidemark.emit(s.salt, jsonb_build_object('tenant', tenant, 'table', relation::oid::int8, 'rows', lines)) WHERE size > 0;
END
$$;

-- Tells one tenant's history of a command. Returns why it cannot, or null.
CREATE OR REPLACE FUNCTION tidemark.tell(s tidemark.sources, tenant text, tag text, own tidemark.homes[], dropped int8[], freed text[], revalued int8[], hurried boolean)
RETURNS text LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  created oid[] := '{}';
  reset oid[] := '{}';
  sent oid[] := '{}';
  h tidemark.homes;
  relation oid;
  description json;
  states jsonb := '{}';
  state text;
BEGIN
  IF EXISTS (SELECT FROM unnest(own) o WHERE o.state IS NULL) THEN
    RETURN 'another transaction was changing the same objects';
  END IF;
  -- Nothing stops others from using a type's or a function's old name while it is
  -- being renamed, and their descriptions would hold that name.
  IF NOT (CASE WHEN EXISTS (SELECT FROM unnest(own) o WHERE tidemark.class_of(o.subject) <> 'pg_class'::regclass
                            AND (tidemark.differs(o.was_state -> 'names', o.state -> 'names') OR tidemark.differs(o.was_state -> 'labels', o.state -> 'labels')))
    THEN pg_try_advisory_xact_lock(:rename_lock, hashtext(tenant)) ELSE pg_try_advisory_xact_lock_shared(:rename_lock, hashtext(tenant)) END)
  THEN
    RETURN 'a type or a function was renamed while another transaction was changing the schema';
  END IF;

  FOR h IN SELECT * FROM unnest(own) o WHERE o.state -> 'logged' = 'true' LOOP
    relation := tidemark.id_of(h.subject);
    IF h.was_state IS NULL AND tag IN ('CREATE TABLE AS', 'SELECT INTO') THEN
      created := created || relation;
    ELSIF h.was_state -> 'logged' IS DISTINCT FROM 'true' OR h.subject = ANY (revalued) OR tidemark.differs(h.was_state -> 'forms', h.state -> 'forms')
      OR tidemark.tenant_of(s, h.was_schema) IS DISTINCT FROM tenant
      OR (SELECT key FROM jsonb_each_text(h.was_state -> 'names') WHERE value = s.tenant_column)
        IS DISTINCT FROM (SELECT key FROM jsonb_each_text(h.state -> 'names') WHERE value = s.tenant_column)
    THEN
      reset := reset || relation;
      CONTINUE WHEN s.mode = 'column' AND NOT EXISTS (SELECT FROM pg_attribute WHERE (attrelid, attname) = (relation, s.tenant_column));
      -- The rows sent must be the rows at commit. Most commands hold this lock already.
      EXECUTE format('LOCK TABLE ONLY %s IN SHARE MODE', relation::regclass);
      CONTINUE WHEN pg_relation_size(relation) = 0;
      IF current_setting('transaction_isolation') NOT LIKE 'read %' AND NOT coalesce(h.was_state ? 'rewritten', false) THEN
        RETURN format('table %s cannot be sent again from a transaction with an older snapshot', relation::regclass);
      END IF;
      sent := sent || relation;
    END IF;
  END LOOP;
  IF hurried AND cardinality(sent) > 0 THEN
    RETURN format('sending the rows of %s again took longer than statement_timeout', sent[1]::regclass);
  ELSIF (SELECT sum(pg_table_size(r)) FROM unnest(sent) r) > s.resend_limit THEN
    RETURN format('the rows of %s changed without a trace in the log, and are more than resend_limit', sent[1]::regclass);
  END IF;

  -- No event reports the sequence that goes with a column's identity.
  dropped := dropped || ARRAY(SELECT i::int8 FROM unnest(own) o, jsonb_array_elements(o.was_state -> 'identities') i WHERE NOT o.state -> 'identities' @> i);

  -- Describing locks the objects, and rolling back lets go of them at once.
  BEGIN
    SELECT tidemark.describe(array_agg(tidemark.class_of(o.subject)), array_agg(tidemark.id_of(o.subject))) INTO description FROM unnest(own) o;
    FOR relation IN SELECT seqrelid FROM unnest(own) o JOIN pg_sequence ON seqrelid = tidemark.id_of(o.subject) WHERE tidemark.class_of(o.subject) = 'pg_class'::regclass LOOP
      EXECUTE format('SELECT last_value || '' '' || is_called FROM %s', relation::regclass) INTO state;
      states := states || jsonb_build_object('sequence:' || relation, state);
    END LOOP;
    RAISE SQLSTATE 'TM000';
  EXCEPTION WHEN SQLSTATE 'TM000' THEN
  END;

  PERFORM tidemark.emit(s.salt, jsonb_build_object('tenant', tenant, 'description', description, 'states', states, 'change', jsonb_build_object(
    'subjects', ARRAY(SELECT tidemark.class_of(x) || ':' || tidemark.id_of(x) FROM unnest(dropped || ARRAY(SELECT o.subject FROM unnest(own) o)) x),
    'freed', freed, 'reset', reset::int8[], 'created', created::int8[])));
  PERFORM tidemark.resend(s, tenant, r) FROM unnest(sent) r;
  RETURN NULL;
END
$$;

-- Keeps what a command touched covered, and tells each tenant that it reached.
CREATE OR REPLACE FUNCTION tidemark.follow(event text, tag text, hurried boolean) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  seeds int8[];
  gone tidemark.homes[] := '{}';
  lost name[] := '{}'; -- the schemas whose tenants' windows close
  why text := 'its schema was created, renamed or dropped';
  traced record;
  t record;
  refusal text;
BEGIN
  IF event = 'ddl_command_end' THEN
    seeds := ARRAY(SELECT tidemark.commanded(tag) EXCEPT SELECT NULL);
  ELSE
    seeds := ARRAY(SELECT tidemark.diminished() EXCEPT SELECT NULL);
    gone := ARRAY(
      SELECT (tidemark.subject(d.classid, d.objid), NULL, NULL,
        CASE d.object_type WHEN 'schema' THEN d.object_name WHEN 'extension' THEN (SELECT h.schema FROM tidemark.homes h WHERE h.subject = tidemark.subject(d.classid, d.objid)) ELSE d.schema_name END,
        CASE d.object_type WHEN 'index' THEN to_jsonb(d.object_identity) END)::tidemark.homes
      FROM pg_event_trigger_dropped_objects() d WHERE d.objsubid = 0 AND NOT d.is_temporary
        AND d.classid <> ALL (ARRAY['pg_constraint', 'pg_attrdef', 'pg_trigger', 'pg_rewrite', 'pg_policy']::regclass[]));
    IF tag LIKE '%PUBLICATION' THEN
      why := 'it was taken out of the publication';
      lost := ARRAY(SELECT d.address_names[1] FROM pg_event_trigger_dropped_objects() d JOIN tidemark.sources s ON s.publication = d.address_args[1]
                    WHERE d.object_type = 'publication namespace');
    END IF;
    IF current_setting('transaction_isolation') LIKE 'read %' THEN
      DELETE FROM tidemark.homes WHERE subject IN (
        SELECT h.subject FROM tidemark.homes h WHERE h.subject = ANY (ARRAY(SELECT g.subject FROM unnest(gone) g)) FOR UPDATE SKIP LOCKED);
    END IF;
  END IF;
  IF cardinality(seeds) + cardinality(gone) + cardinality(lost) = 0 THEN
    RETURN;
  END IF;

  BEGIN
    PERFORM tidemark.cover(n.nspname) FROM unnest(seeds) x JOIN pg_namespace n ON n.oid = tidemark.id_of(x)
    WHERE tidemark.class_of(x) = 'pg_namespace'::regclass AND tag IN ('CREATE SCHEMA', 'ALTER SCHEMA');
    -- A dropped index does not say whose identity it was.
    seeds := seeds || ARRAY(SELECT tidemark.parts_of(altered) FROM tidemark.identify(ARRAY(
      SELECT tidemark.id_of(x) FROM unnest(seeds) x WHERE tidemark.class_of(x) = 'pg_class'::regclass AND tag NOT IN ('GRANT', 'REVOKE', 'COMMENT')
      UNION SELECT c.oid FROM pg_namespace n, tidemark.tables_of(n.oid) r JOIN pg_class c ON c.oid = r
        WHERE c.relreplident = 'i' AND n.nspname IN (SELECT g.was_schema FROM unnest(gone) g WHERE g.was_state IS NOT NULL))) altered);
    -- A schema leaves the publication with its first unpublishable table, and is back once it has none.
    IF (current_setting('server_version_num')::int >= 180000 OR EXISTS (SELECT FROM pg_publication_rel WHERE prattrs IS NOT NULL)) AND cardinality(lost) = 0 THEN
      FOR t IN
        SELECT n.nspname AS name, min(c.oid::regclass::text) FILTER (WHERE tidemark.is_unpublishable(c.oid)) AS culprit
        FROM unnest(seeds) x JOIN pg_class c ON c.oid = tidemark.id_of(x) AND tidemark.class_of(x) = 'pg_class'::regclass JOIN pg_namespace n ON n.oid = c.relnamespace
        GROUP BY 1 UNION SELECT g.was_schema, NULL FROM unnest(gone) g
      LOOP
        CONTINUE WHEN NOT EXISTS (SELECT FROM tidemark.schemas s WHERE s.name = t.name AND s.triggers AND tidemark.is_published(s.publication, s.schema) = (t.culprit IS NOT NULL));
        PERFORM tidemark.cover(t.name);
        CONTINUE WHEN t.culprit IS NULL;
        why := format('table %s has no key that the log can use, and a virtual generated column or a column list rules out full identity', t.culprit);
        lost := lost || t.name;
      END LOOP;
    END IF;
  EXCEPTION WHEN OTHERS THEN
    -- A table may lack an identity now, and must not stay published.
    why := format('it was taken out of the publication (SQLSTATE %s)', SQLSTATE);
    lost := ARRAY(SELECT (tidemark.state_of(x)).schema FROM unnest(seeds) x UNION SELECT g.was_schema FROM unnest(gone) g);
    PERFORM tidemark.uncover(s.publication, n) FROM unnest(lost) n, tidemark.sources s;
  END;

  SELECT * INTO traced FROM tidemark.trace(seeds);
  PERFORM set_config('tidemark.command', traced.command, true) WHERE traced.command IS NOT NULL AND event = 'ddl_command_end';
  FOR t IN
    WITH touched AS (
      SELECT s.name AS source, h AS home, h.subject, h.was_state, tidemark.tenant_of(s, h.schema) AS now, tidemark.tenant_of(s, h.was_schema) AS was,
        s.mode <> 'database' AND tidemark.class_of(h.subject) = 'pg_namespace'::regclass AND h.schema IS DISTINCT FROM h.was_schema AS is_schema
      FROM tidemark.sources s, unnest(traced.seen || gone) h WHERE s.triggers),
    told (source, tenant, home, dropped, freed, reason) AS (
      SELECT source, now, home, NULL::int8, NULL::text, CASE WHEN is_schema THEN why END FROM touched
      UNION ALL SELECT source, was, NULL, subject, CASE jsonb_typeof(was_state) WHEN 'string' THEN was_state #>> '{}' END, CASE WHEN is_schema THEN why END
        FROM touched WHERE was IS DISTINCT FROM now
      UNION ALL SELECT s.name, tidemark.tenant_of(s, n), NULL, NULL, NULL, why FROM tidemark.sources s, unnest(lost) n
      UNION ALL SELECT s.name, tidemark.tenant_of(s, n.nspname), NULL, NULL, NULL, format('partition %s is outside its schema', i.inhrelid::regclass)
        FROM touched JOIN tidemark.sources s ON s.name = source JOIN pg_inherits i ON i.inhrelid = tidemark.id_of(subject)
          JOIN pg_class p ON p.oid = i.inhparent JOIN pg_namespace n ON n.oid = p.relnamespace
        WHERE tidemark.class_of(subject) = 'pg_class'::regclass AND p.relkind = 'p' AND tidemark.tenant_of(s, n.nspname) IS DISTINCT FROM now)
    SELECT (SELECT s FROM tidemark.sources s WHERE s.name = source) AS source, tenant, min(reason) AS reason,
      array_agg(home) FILTER (WHERE (home).subject IS NOT NULL) AS own, array_remove(array_agg(dropped), NULL) AS dropped, array_remove(array_agg(freed), NULL) AS freed
    FROM told WHERE tenant IS NOT NULL GROUP BY told.source, tenant
  LOOP
    refusal := t.reason;
    IF refusal IS NULL THEN
      BEGIN
        refusal := tidemark.tell(t.source, t.tenant, tag, t.own, t.dropped, t.freed, traced.revalued, hurried);
      EXCEPTION WHEN lock_not_available THEN
        refusal := 'an object that it changed was locked by another transaction';
      WHEN OTHERS THEN
        refusal := format('it could not be described (SQLSTATE %s)', SQLSTATE);
      END;
    END IF;
    PERFORM tidemark.emit((t.source).salt, jsonb_build_object('tenant', t.tenant, 'gap', format('%s was not followed, as %s', tag, refusal))) WHERE refusal IS NOT NULL;
  END LOOP;
  -- Decoding places a message at its end and a row at its start, so a row right after
  -- the last message could overtake it. This one is there to be overtaken.
  PERFORM pg_logical_emit_message(true, 'tidemark', '') WHERE FOUND;
END
$$;

-- The commands that Tidemark itself runs under this mark are not followed. It
-- cannot be guessed, so no one else can hide a command behind it.
CREATE OR REPLACE FUNCTION tidemark.own_mark() RETURNS text LANGUAGE sql STABLE RETURN (SELECT tidemark.sign('own ' || min(salt)) FROM tidemark.sources WHERE triggers);

-- The event trigger. Nothing that goes wrong in it reaches the application: it
-- becomes a gap for one tenant, or failing that for all. The settings are those
-- that fix a value's text, and a wait for a lock too short to be part of a deadlock.
CREATE OR REPLACE FUNCTION tidemark.on_ddl() RETURNS event_trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET lock_timeout = '100ms' SET client_min_messages = error SET plpgsql.extra_errors = none :pinned AS $$
DECLARE
  mark text;
  failure text;
  hurried boolean;
BEGIN
  mark := tidemark.own_mark();
  IF mark IS NULL OR current_setting('tidemark.busy', true) = mark THEN
    RETURN;
  END IF;
  FOREACH hurried IN ARRAY ARRAY[false, true] LOOP
    BEGIN
      IF tg_event = 'table_rewrite' THEN
        INSERT INTO tidemark.homes AS h (subject, state)
        SELECT tidemark.subject(tableoid, oid), '{"rewritten": true}' FROM pg_class WHERE oid = pg_event_trigger_table_rewrite_oid() AND relpersistence <> 't'
        ON CONFLICT (subject) DO UPDATE SET state = h.state - 'logged' || excluded.state;
      ELSE
        PERFORM set_config('tidemark.busy', mark, true);
        PERFORM tidemark.follow(tg_event, tg_tag, hurried);
        PERFORM set_config('tidemark.busy', '', true);
      END IF;
      RETURN;
    EXCEPTION WHEN query_canceled THEN
      -- A timeout that struck here is of our making, since the command itself is done. It
      -- strikes once, so there is time to try again without sending any rows.
      IF clock_timestamp() - statement_timestamp() < coalesce(nullif(current_setting('statement_timeout'), '0'), '100 years')::interval THEN
        RAISE;
      END IF;
      failure := SQLSTATE;
    WHEN OTHERS THEN
      failure := SQLSTATE;
      RAISE LOG 'tidemark: the event trigger failed: %', SQLERRM;
      EXIT;
    END;
  END LOOP;
  PERFORM tidemark.emit(salt, jsonb_build_object('broken', format('the event trigger failed on %s (SQLSTATE %s)', tg_tag, failure)))
  FROM tidemark.sources WHERE triggers;
EXCEPTION WHEN OTHERS THEN
  -- Without tidemark.sources the tap stops too, and says so.
  RAISE LOG 'tidemark: the event trigger failed: %', SQLERRM;
END
$$
