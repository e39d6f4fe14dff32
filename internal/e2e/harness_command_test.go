package e2e

import (
	"strconv"
	"strings"
	"testing"
)

// start begins a tidemark command. However it ends, it must not have crashed or
// printed a secret.
func (s *site) start(args ...string) *process {
	s.t.Helper()
	p := spawn(s.t, s.dir, s.env, binary(s.t), args...)
	s.t.Cleanup(func() {
		r := p.Kill()
		shown := r.Stderr
		if args[0] != "export" && args[0] != "inspect" {
			shown += r.Stdout
		}
		for _, never := range append([]string{rowMark, "panic:", "fatal error:", "%!"}, s.secrets...) {
			if strings.Contains(shown, never) {
				s.t.Errorf("printed %q: %s", never, r)
			}
		}
	})
	return p
}

// run runs a tidemark command to its end.
func (s *site) run(args ...string) result {
	s.t.Helper()
	return s.start(args...).Wait()
}

// ok runs a command that must succeed.
func (s *site) ok(args ...string) result {
	s.t.Helper()
	return s.run(args...).Exits(0)
}

// restored is the report of restore.
type restored struct {
	Status       string
	Standby      string
	Set          int `json:"backup_set"`
	Time         string
	Position     string
	Transactions int
	Verification *struct{ Passed bool }
}

// restores restores m's tenant under a new name, and wants a verified standby that
// equals m. The flags say which moment to ask for.
func (s *site) restores(m moment, flags ...string) restored {
	s.t.Helper()
	standby := unique("standby_")
	r := s.ok(append([]string{"restore", m.tenant, "--as", standby, "--json"}, flags...)...)
	report := decode[restored](r)
	if report.Status != "restored" || report.Standby != standby || report.Verification == nil || !report.Verification.Passed {
		s.t.Errorf("want a verified standby: %s", r)
	}
	m.wantIn(s.t, s.url, standby)
	return report
}

// backupSet is one baseline, as backup and backups report it.
type backupSet struct {
	Set            int `json:"backup_set"`
	Time, Position string
	Rows           int
}

func (s *site) backups(tenant string) []backupSet {
	s.t.Helper()
	return decode[struct{ Backups []backupSet }](s.ok("backups", tenant, "--json")).Backups
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func (s *site) firstSet(tenant string) string {
	s.t.Helper()
	return strconv.Itoa(s.backups(tenant)[0].Set)
}
