package enginetest

import "testing"

// Whatever a tenant's session does to the trigger costs that tenant alone.
func TestOneTenantCannotCloseAnothersWindow(t *testing.T) {
	r := newRig(t, plain)
	r.exec("SET tidemark.command = 'x'; SET plpgsql.extra_errors = 'all'; GRANT SELECT ON t_a.things TO PUBLIC; ALTER TABLE t_a.things ALTER n TYPE bigint")
	r.archive()
	r.noGap("t_a")

	// This trigger runs just before Tidemark's, and leaves it too little time.
	r.exec(`CREATE FUNCTION public.dawdle() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
			PERFORM pg_sleep_until(statement_timestamp() + current_setting('statement_timeout')::interval - interval '10 ms'); END $$;
		CREATE EVENT TRIGGER dawdle ON ddl_command_end WHEN TAG IN ('ALTER TABLE') EXECUTE FUNCTION public.dawdle()`)
	r.eventually("a timeout to strike inside the trigger", func() bool {
		app := r.session(r.url)
		r.must(app("SET statement_timeout = '300ms'"))
		// On a busy machine it may strike before, and fail the statement on its own merits.
		if app("ALTER TABLE t_a.things ALTER n TYPE bigint USING n + 1") != nil {
			return false
		}
		r.archive()
		return len(r.status("t_a").Gaps) > 0
	})
	r.noGap("t_b")
	m := r.moment("t_a")
	r.archive()
	r.restore(m)
}
