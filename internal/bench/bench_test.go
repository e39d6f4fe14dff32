package main

import (
	"os"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/pgserver"
	"github.com/tidemark-backup/tidemark/internal/pgtest"
)

func TestMedian(t *testing.T) {
	if odd, even := (samples{9, 1, 2}).median(), (samples{9, 1, 2, 4}).median(); odd != 2 || even != 3 {
		t.Errorf("medians are %v and %v, want 2 and 3", odd, even)
	}
}

func TestTargetsAreJudgedOnlyAtFullScale(t *testing.T) {
	for _, miss := range []row{race("slow", samples{1}, "peer", samples{1.999}, 2), under("large", 512<<20, 512<<20)} {
		r := report{rows: []row{miss}, judged: true}
		if text := r.markdown(); r.misses() == nil || !strings.Contains(text, string(missed)) || strings.Contains(text, "2.00x") {
			t.Errorf("a miss went unreported:\n%s", text)
		}
		r.judged = false
		if r.misses() != nil || strings.Contains(r.markdown(), string(missed)) {
			t.Errorf("judged at another scale:\n%s", r.markdown())
		}
	}
	r := report{judged: true, rows: []row{race("enough", samples{1}, "peer", samples{2}, 2), race("no target", samples{9}, "peer", samples{1}, 0)}}
	if err := r.misses(); err != nil {
		t.Error(err)
	}
}

func TestBadFlags(t *testing.T) {
	for _, args := range []string{"-only replay,nothing", "-runs 0", "-scale 0", "-scale NaN", "replay", "-tidemark ./missing"} {
		if _, err := parseFlags(append([]string{"-tidemark", os.Args[0]}, strings.Fields(args)...)); err == nil {
			t.Errorf("%s was accepted", args)
		}
	}
}

func TestWrongResultsFail(t *testing.T) {
	server := database{pgtest.Private(t, pgserver.Options{}), "postgres"}
	p := pair{source: server, spare: server}
	const right = "CREATE SCHEMA " + tenant + "; CREATE TABLE a (id integer PRIMARY KEY, note text); INSERT INTO a VALUES (1, 'x'), (2, NULL)"
	if err := server.exec(t.Context(), right); err != nil {
		t.Fatal(err)
	}
	want, err := server.fingerprint(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	rebuild := func(statements ...string) error {
		return p.rebuild(t.Context(), "the test", want, func(target database) error { return target.exec(t.Context(), statements...) })
	}
	if err := rebuild(right); err != nil {
		t.Fatal(err)
	}
	for _, damage := range []string{"UPDATE a SET note = '' WHERE id = 2", "DELETE FROM a WHERE id = 1", "ALTER TABLE a DROP CONSTRAINT a_pkey"} {
		if err := rebuild(right, damage); err == nil || !strings.Contains(err.Error(), "wrong result") {
			t.Errorf("after %s: %v", damage, err)
		}
		if err := server.exec(t.Context(), "DROP DATABASE IF EXISTS target WITH (FORCE)"); err != nil {
			t.Fatal(err)
		}
	}
}
