package e2e

import (
	"syscall"
	"testing"
	"time"
)

func TestDaemonKilledAtRandom(t *testing.T) {
	t.Parallel()
	onEachBus(t, func(t *testing.T, bus string) {
		s := newSite(t, smallObjects(bus))
		draw := dice(t)
		stopLoad := s.load()
		// These land in the first start and the first baselines.
		for range 6 {
			d := s.daemon()
			time.Sleep(draw(800 * time.Millisecond))
			d.crash()
		}

		// A broker takes seconds to give up on a killed archiver.
		rounds := 3
		if bus == embedded {
			rounds = 9
		}
		var moments []moment
		for round := range rounds {
			d := s.daemon()
			s.awaitArchive()
			time.Sleep(draw(500 * time.Millisecond))
			moments = append(moments, s.busyMoment(s.tenants[round%3]))
			time.Sleep(draw(200 * time.Millisecond))
			d.crash()

			// And these in the recovery from the kill before.
			d = s.daemon()
			time.Sleep(draw(600 * time.Millisecond))
			d.crash()
		}
		moments = append(moments, s.busyMoments()...)
		stopLoad()
		d := s.daemon()
		s.wantHistory(moments)
		d.stop()
	})
}

// untilDone runs a command again and again, ending each run with a signal at a
// random point, until one finishes first. It returns that one, and how many did not.
func (s *site) untilDone(draw func(time.Duration) time.Duration, signal syscall.Signal, args ...string) (result, int) {
	s.t.Helper()
	// The span grows, so that the command gets done on a machine of any speed.
	for ended, span := 0, 40*time.Millisecond; ; ended, span = ended+1, span*5/4 {
		p := s.start(args...)
		if !p.EndsWithin(draw(span)) {
			p.Signal(signal)
		}
		switch r := p.Wait(); {
		case r.Code == -1:
		case r.Code == exitFailed && signal != syscall.SIGKILL:
			r.Fails(exitFailed, "interrupted")
		default:
			return r.Exits(0), ended
		}
	}
}

func TestRestoreKilledAtRandom(t *testing.T) {
	t.Parallel()
	onEachBus(t, func(t *testing.T, bus string) {
		s := bareSite(t, sharedPostgres(t), smallObjects(bus), acme, globex)
		s.ok("setup")
		draw := dice(t)
		s.ok("run", "--once")
		s.write(acme, 400)
		// One transaction of many fragments.
		s.exec("UPDATE t_acme.pgbench_accounts SET abalance = abalance + 1; INSERT INTO t_acme.notes (aid) SELECT 1 FROM generate_series(1, 15000)")
		s.write(acme, 400)
		m := s.moment(acme)
		s.write(acme, 20)
		s.ok("run", "--once")
		live := []moment{s.moment(acme), s.moment(globex)}

		for _, c := range []struct {
			from   string
			signal syscall.Signal
		}{{"store", syscall.SIGKILL}, {"bus", syscall.SIGKILL}, {"store", syscall.SIGTERM}} {
			standby := unique("standby_")
			r, kills := s.untilDone(draw, c.signal, "restore", acme, "--at", m.time, "--as", standby, "--from", c.from, "--json")
			t.Logf("from the %s: %v %d times", c.from, c.signal, kills)
			if v := decode[restored](r).Verification; kills == 0 || v == nil || !v.Passed {
				t.Errorf("want a verified standby after some kills, not %d: %s", kills, r)
			}
			m.wantIn(t, s.url, standby)
		}
		for _, m := range live {
			m.wantIn(t, s.url, m.tenant)
		}
	})
}

func TestBackupAndRunOnceKilledAtRandom(t *testing.T) {
	t.Parallel()
	s := bareSite(t, sharedPostgres(t), smallObjects(embedded), acme, globex)
	draw := dice(t)
	s.untilDone(draw, syscall.SIGKILL, "setup")
	stopLoad := s.load()
	s.untilDone(draw, syscall.SIGKILL, "run", "--once")
	moments := s.busyMoments()
	s.untilDone(draw, syscall.SIGKILL, "backup", acme)
	s.untilDone(draw, syscall.SIGTERM, "backup", globex)
	moments = append(moments, s.busyMoments()...)
	stopLoad()
	s.untilDone(draw, syscall.SIGTERM, "run", "--once")
	s.wantNoGap()
	for _, m := range moments {
		s.restores(m, "--at", m.time)
	}
	s.ok("check")
}
