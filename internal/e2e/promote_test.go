package e2e

import (
	"syscall"
	"testing"
)

// However often the commands are killed, the tenant is always one whole copy.
func TestRollingForwardAndPromotingKilledAtRandom(t *testing.T) {
	t.Parallel()
	s := newSite(t, smallObjects(embedded))
	draw := dice(t)
	d := s.daemon()
	s.awaitArchive()
	stopLoad := s.load()
	early, late := s.busyMoment(acme), s.busyMoment(acme)
	stopLoad()
	s.exec("ALTER TABLE " + acme + ".pgbench_accounts ALTER abalance TYPE bigint USING 0")
	broken, neighbour := s.moment(acme), s.moment(globex)
	s.awaitArchive()

	name := s.restores(early, "--at", early.time).Standby
	s.untilDone(draw, syscall.SIGKILL, "restore", acme, "--at", late.time, "--as", name)
	late.wantIn(t, s.url, name)

	s.run("promote", name).Fails(exitUsage, "--yes")
	s.ok("promote", name, "--dry-run").Prints("Nothing was changed")
	broken.wantIn(t, s.url, acme)
	s.untilDone(draw, syscall.SIGKILL, "promote", name, "--yes")
	late.wantIn(t, s.url, acme)
	broken.wantIn(t, s.url, acme+"_retired_1")

	s.ok("promote", name, "--undo", "--yes").Prints("is now the tenant")
	broken.wantIn(t, s.url, acme)
	neighbour.wantIn(t, s.url, globex)
	s.ok("discard", name, "--yes")

	s.write(acme, 20)
	s.ok("backup", acme)
	s.awaitArchive()
	s.ok("drill", acme).Prints("passed")
	s.restores(early, "--at", early.time)
	d.stop()
}

func TestFollowingUnderLoad(t *testing.T) {
	t.Parallel()
	s := newSite(t, smallObjects("kafka://"+sharedKafka(t).Addr))
	d := s.daemon()
	s.awaitArchive()
	stopLoad := s.load()
	var follower daemon
	for range 2 {
		if follower.process != nil {
			follower.crash()
		}
		follower = daemon{s.start("restore", acme, "--as", "mirror", "--follow")}
		follower.awaitLog("the standby is at")
		s.busyMoment(acme)
	}
	stopLoad()
	last := s.moment(acme)
	s.awaitArchive()
	follower.Signal(syscall.SIGINT)
	follower.Wait().Exits(0).Prints("Verified")
	last.wantIn(t, s.url, "mirror")
	d.stop()
}
