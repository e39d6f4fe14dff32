package e2e

import (
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/tidemark-backup/tidemark/internal/bintest"
)

// daemon is `tidemark run`. Its log is shown if the test fails.
type daemon struct{ *process }

func (s *site) daemon(flags ...string) daemon {
	s.t.Helper()
	var d daemon
	// Registered first, so that it runs after the checks of start.
	s.t.Cleanup(func() {
		if d.process != nil && s.t.Failed() {
			s.t.Logf("log of %s:\n%s", d.Name, bintest.Tail(d.Stderr.String(), 5000))
		}
	})
	d.process = s.start(append([]string{"run"}, flags...)...)
	return d
}

// stop wants a daemon that is still running to end cleanly on SIGTERM.
func (d daemon) stop() {
	d.T.Helper()
	d.WantRunning()
	d.Signal(syscall.SIGTERM)
	d.Wait().Exits(0)
}

// crash kills a daemon, which must have been running.
func (d daemon) crash() {
	d.T.Helper()
	d.Kill().Exits(-1)
}

func (d daemon) awaitLog(phrase string) {
	d.T.Helper()
	eventually(d.T, "the daemon logs "+phrase, func() bool {
		d.WantRunning()
		return strings.Contains(d.Stderr.String(), phrase)
	})
}

var listening = regexp.MustCompile(`listening.*(127\.0\.0\.1:\d+)`)

// address is where the daemon listens, on a port that the system chose.
func (d daemon) address() string {
	d.T.Helper()
	d.awaitLog("listening")
	return listening.FindStringSubmatch(d.Stderr.String())[1]
}

// get returns the HTTP status of a path.
func (d daemon) get(path string) int {
	d.T.Helper()
	response, err := http.Get("http://" + d.address() + path)
	must(d.T, err)
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	must(d.T, err)
	return response.StatusCode
}

// tenantStatus is one tenant of status. Its times compare as strings.
type tenantStatus struct {
	Source, Name string
	Windows      []struct{ From, To string }
	Problems     []string
	Gaps         []any
}

func (s *site) status() []tenantStatus {
	s.t.Helper()
	return decode[struct{ Tenants []tenantStatus }](s.ok("status", "--json")).Tenants
}

// awaitArchive waits until every tenant's window reaches the present.
func (s *site) awaitArchive() {
	s.t.Helper()
	now := s.now()
	eventually(s.t, "every window reaches "+now, func() bool {
		tenants := s.status()
		return len(tenants) == len(s.tenants) && !slices.ContainsFunc(tenants, func(t tenantStatus) bool {
			return len(t.Windows) == 0 || t.Windows[len(t.Windows)-1].To < now
		})
	})
}

// wantNoGap wants each tenant to have one window, and no problem.
func (s *site) wantNoGap() {
	s.t.Helper()
	tenants := s.status()
	wantEqual(s.t, "tenants", len(tenants), len(s.tenants))
	for _, t := range tenants {
		if len(t.Windows) != 1 || len(t.Gaps) > 0 || len(t.Problems) > 0 {
			s.t.Errorf("want one window and no problem: %+v", t)
		}
	}
}

// wantHistory wants an unbroken and undamaged archive, which restores each moment.
func (s *site) wantHistory(moments []moment) {
	s.t.Helper()
	s.awaitArchive()
	s.wantNoGap()
	for _, m := range moments {
		// The first baseline makes the restore cross all that happened since.
		s.restores(m, "--at", m.time, "--from", "store", "--backup-set", s.firstSet(m.tenant))
	}
	s.ok("check")
}

// leaveOnTheBus returns moments, under load, that the bus has and the store has
// not. It leaves no daemon running.
func (s *site) leaveOnTheBus(bus string) (moments []moment) {
	s.t.Helper()
	avoidTheHour()
	s.ok("run", "--once")
	flags := []string{"--roles", "tap"}
	if bus == embedded {
		flags = []string{s.variant(keys{"archive.flush_every": "1h"})}
	}
	d := s.daemon(flags...)
	moments = s.busyMoments()
	last := moments[len(moments)-1]
	// Nothing can look at the embedded bus while a daemon has it, so it is killed to look.
	eventually(s.t, "the bus has the moments", func() bool {
		d.awaitLog("tapping")
		time.Sleep(1500 * time.Millisecond)
		d.crash()
		for _, m := range moments {
			if r := s.run("restore", m.tenant, "--at", last.time, "--as", "copy", "--from", "bus", "--dry-run"); r.Code != 0 {
				r.Exits(exitNotRestorable)
				d = s.daemon(flags...)
				return false
			}
		}
		return true
	})
	return moments
}

// avoidTheHour waits out the end of an hour, when an archiver flushes and rolls
// whatever its settings.
func avoidTheHour() {
	if left := time.Until(time.Now().Truncate(time.Hour).Add(time.Hour)); left < 45*time.Second {
		time.Sleep(left + time.Second)
	}
}
