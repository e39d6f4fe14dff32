package e2e

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/pgtest"
)

const storeDir, dataDir = "tidemark-store", "tidemark-data"

// objects lists the keys in the store, in order.
func (s *site) objects() (found []string) {
	s.t.Helper()
	if _, err := os.Stat(s.path(storeDir)); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	must(s.t, fs.WalkDir(os.DirFS(s.path(storeDir)), ".", func(key string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			found = append(found, key)
		}
		return err
	}))
	return found
}

// find returns the keys that match a pattern, of which there must be some.
func (s *site) find(pattern string) []string {
	s.t.Helper()
	found, err := fs.Glob(os.DirFS(s.path(storeDir)), pattern)
	must(s.t, err)
	if len(found) == 0 {
		s.t.Fatalf("no object is like %s, among %q", pattern, s.objects())
	}
	return found
}

func (s *site) read(key string) []byte {
	s.t.Helper()
	data, err := os.ReadFile(s.path(storeDir, filepath.FromSlash(key)))
	must(s.t, err)
	return data
}

// databaseState lists all that a command could leave in the database or take from it.
func (s *site) databaseState() []string {
	s.t.Helper()
	state := pgtest.Strings(s.t, s.url, `
		SELECT 'schema ' || nspname FROM pg_namespace WHERE nspname !~ '^pg_'
		UNION ALL SELECT concat_ws(' ', 'relation', oid::regclass, relreplident) FROM pg_class WHERE oid >= 16384
		UNION ALL SELECT 'function ' || oid::regprocedure FROM pg_proc WHERE oid >= 16384
		UNION ALL SELECT 'publication ' || pubname FROM pg_publication
		UNION ALL SELECT 'event trigger ' || evtname FROM pg_event_trigger
		UNION ALL SELECT 'slot ' || slot_name FROM pg_replication_slots WHERE database = current_database() AND NOT temporary`)
	for _, tenant := range s.tenants {
		state = append(state, tenant+" "+s.moment(tenant).rows)
	}
	return state
}

func (s *site) state() []string {
	s.t.Helper()
	state := s.databaseState()
	for _, key := range s.objects() {
		state = append(state, fmt.Sprintf("object %s %x", key, sha256.Sum256(s.read(key))))
	}
	return state
}

// changesNothing wants the database and the store to be after do as they were before.
func (s *site) changesNothing(do func()) {
	s.t.Helper()
	before := s.state()
	do()
	s.wantSame(before, s.state())
}

func (s *site) wantSame(before, after []string) {
	s.t.Helper()
	for _, line := range before {
		if !slices.Contains(after, line) {
			s.t.Errorf("gone: %s", line)
		}
	}
	for _, line := range after {
		if !slices.Contains(before, line) {
			s.t.Errorf("new: %s", line)
		}
	}
}

func (s *site) wantNoPasswordInStore() {
	s.t.Helper()
	for _, key := range s.objects() {
		for _, secret := range s.secrets {
			if bytes.Contains(s.read(key), []byte(secret)) {
				s.t.Errorf("%s holds a password", key)
			}
		}
	}
}
