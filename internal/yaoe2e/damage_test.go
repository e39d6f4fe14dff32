package yaoe2e

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
)

func flipAt(t *testing.T, path string, offset int) {
	t.Helper()
	data := read(t, path)
	data[offset] ^= 4
	must(t, os.WriteFile(path, data, 0o600))
}

func TestADamagedFreezeIsNotTakenForAMissingOne(t *testing.T) {
	t.Parallel()
	for name, oldest := range map[string]bool{"after another file": false, "in the oldest file": true} {
		t.Run(name, func(t *testing.T) {
			s, c := simulate(t, cluster.Options{Log: oldLog})
			a := openAccounts(c, acme, 3)
			nextVersion(c)
			path := filepath.Join(c.LogDir(), strconv.FormatInt(pay(c, a).File, 10))
			c.Switch()
			if pay(c, a); oldest {
				must(t, os.Remove(filepath.Join(c.LogDir(), "7")))
			}
			flipAt(t, path, 100)
			s.run("run", "--once").Fails(bintest.ExitDamage, path, "offset 0")
		})
	}
}

func TestWhatPrecedesAnUnknownRecordIsArchived(t *testing.T) {
	t.Parallel()
	for name, record := range map[string]func(now int64) logwriter.Record{
		"command": func(int64) logwriter.Record { return logwriter.Record{Command: 777, Payload: []byte{1}} },
		"marker": func(now int64) logwriter.Record {
			r := logwriter.Envelope{Time: now, Cells: &logwriter.Cells{}}.Record()
			r.Payload[len(r.Payload)-1] = 120
			return r
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, c := simulate(t, cluster.Options{Log: oldLog})
			a := openAccounts(c, acme, 3)
			nextVersion(c)
			before := pay(c, a)
			_, err := c.Log.Write(record(c.Log.Now))
			must(t, err)
			after := pay(c, a)
			s.run("run", "--once").Fails(bintest.ExitDamage, c.LogDir(), "offset", name)
			s.exports(acme, before)
			s.refuses(acme, after)
			s.run("doctor").Exits(bintest.ExitDamage).Prints(name)
		})
	}
}

func TestADamagedIndexGivesWayToAnotherDataServer(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog, Replicas: 2})
	a := openAccounts(c, acme, 3)
	nextVersion(c)
	end := pay(c, a)
	index := func(replica int) string { return filepath.Join(filepath.Dir(c.Files(a, replica)[0]), "idx_2_1") }
	flipAt(t, index(0), 60)
	s.once()
	s.exports(acme, end)
	s.run("doctor").Exits(bintest.ExitUsage).Prints(index(0))
	flipAt(t, index(1), 60)
	s.afresh().run("run", "--once").Exits(bintest.ExitDamage)
}

func TestDoctorFindsWhatWouldLeaveATenantUnprotected(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	a := openAccounts(c, acme, 3)
	nextVersion(c)
	pay(c, a)
	s.ok("doctor")
	s.with(keys{"tenants": keys{"by": "column", "column": "owner", "in": acme}}).run("doctor").Exits(bintest.ExitUsage).Prints(`has a key column "owner"`)
	file := c.Files(a, 0)[0]
	must(t, os.Remove(file))
	s.run("doctor").Exits(bintest.ExitDamage).Prints(file)
}
