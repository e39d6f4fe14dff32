package e2e

import (
	"os"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/natsserver"
	"github.com/tidemark-backup/tidemark/internal/pgserver"
	"github.com/tidemark-backup/tidemark/internal/pgtest"
)

func TestTheStoreIsEnough(t *testing.T) {
	t.Parallel()
	bus := natsserver.ForTest(t)
	s := bareSite(t, pgtest.Private(t, pgserver.Options{}), smallObjects("nats://"+bus.Addr), acme, globex, initech)
	s.ok("setup")
	stopLoad := s.load()
	d := s.daemon()
	s.awaitArchive()
	moments := s.busyMoments()
	stopLoad()
	last := s.moment(acme)
	s.awaitArchive()
	d.crash()
	must(t, s.server.Stop())
	must(t, bus.Stop())
	must(t, os.RemoveAll(s.path(dataDir)))
	// Only a copy of the store, at another path, goes on.
	must(t, os.CopyFS(s.path("copy"), os.DirFS(s.path(storeDir))))
	must(t, os.RemoveAll(s.path(storeDir)))
	s.configure(keys{"store": "copy"})

	s.wantNoGap()
	s.ok("check")
	s.run("status", "--strict").Fails(exitFailed)
	s.run("restore", acme, "--at", "latest", "--as", "copy").Fails(exitFailed, "--into URL")

	s.url = newDatabase(t, sharedPostgres(t))
	s.keepSecret(s.url)
	for _, m := range moments {
		s.ok("restore", m.tenant, "--at", m.time, "--as", m.tenant, "--into", s.url)
		m.wantIn(t, s.url, m.tenant)
		s.wantExport(m, s.ok("export", m.tenant, "--at", m.time))
	}
	standby := s.restores(last, "--at", "latest", "--into", s.url).Standby
	s.ok("verify", standby, "--into", s.url).Prints("Verified")

	// The store knows where the standby went, but not the password.
	s.run("verify", standby).Fails(exitUsage, "--into URL")
	s.ok("discard", standby, "--yes", "--into", s.url)
	wantEqual(t, "the standby is gone", s.value("SELECT to_regnamespace($1) IS NULL", standby), "t")
	for _, m := range moments {
		m.wantIn(t, s.url, m.tenant)
	}
	must(t, os.Rename(s.path("copy"), s.path(storeDir)))
	s.wantNoPasswordInStore()
}
