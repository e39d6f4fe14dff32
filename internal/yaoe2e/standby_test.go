package yaoe2e

import (
	"fmt"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/mariaserver"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
)

// story is an archived tenant whose SqlServer has its database, and a user with grants on it.
type story struct {
	*site
	server       *mariaserver.Server
	tenant, user string
	early, late  cluster.Moment
}

func newStory(t *testing.T) story {
	t.Helper()
	s, c := simulate(t, cluster.Options{Log: oldLog})
	y := story{site: s, server: maria(t), tenant: unique("t"), user: unique("app")}
	s.source["url"] = y.server.URL()
	y.server.Exec(t, fmt.Sprintf(`CREATE DATABASE %[1]s; CREATE TABLE %[1]s.accounts (id BIGINT PRIMARY KEY, owner VARCHAR(255), balance BIGINT);
		CREATE USER %[2]s; GRANT SELECT, UPDATE ON %[1]s.* TO %[2]s`, y.tenant, y.user))
	a := openAccounts(c, y.tenant, 10)
	c.CreateIndex(a, "by_owner", "owner")
	nextVersion(c)
	y.early, y.late = pay(c, a), pay(c, a)
	s.once()
	return y
}

func (y story) privileges(database string) string {
	y.t.Helper()
	return fmt.Sprint(y.server.Rows(y.t, `SELECT privilege_type FROM information_schema.schema_privileges
		WHERE grantee = ? AND REPLACE(table_schema, '\\', '') = ? ORDER BY 1`, "'"+y.user+"'@'%'", database))
}

func (y story) exists(database string) bool {
	y.t.Helper()
	return len(y.server.Rows(y.t, "SELECT 1 FROM information_schema.schemata WHERE schema_name = ?", database)) > 0
}

func TestPromotionKeepsTheStandbysName(t *testing.T) {
	y := newStory(t)
	standby := y.restore(y.tenant, "--at", y.early.At())
	y.run("promote", standby, "--yes").Fails(bintest.ExitUnsafe, "--as "+standby)
	y.run("promote", standby, "--as", "another", "--yes").Fails(bintest.ExitUnsafe, "--as "+standby)
	y.ok("promote", standby, "--as", standby, "--dry-run")
	wantEqual(t, "privileges on a standby", y.privileges(standby), "[]")

	for range 2 {
		y.ok("promote", standby, "--as", standby, "--yes")
		wantEqual(t, "privileges on the new tenant", y.privileges(standby), "[[SELECT] [UPDATE]]")
	}
	wantEqual(t, "privileges on the old tenant", y.privileges(y.tenant), "[[SELECT] [UPDATE]]")
	wantRows(t, "the new tenant", readBack(t, y.server, standby), y.early.Rows(y.tenant))
	wantEqual(t, "indexes", len(y.server.Rows(t, "SELECT 1 FROM information_schema.statistics WHERE table_schema = ? AND index_name = 'by_owner'", standby)), 1)
	y.run("discard", standby, "--yes").Fails(bintest.ExitUnsafe)

	y.ok("promote", standby, "--undo", "--yes")
	wantEqual(t, "privileges after undoing", y.privileges(standby), "[]")
	y.ok("verify", standby)
}

func TestVerifyFindsAChangedRow(t *testing.T) {
	y := newStory(t)
	standby := y.restore(y.tenant, "--at", y.late.At())
	y.ok("verify", standby)
	y.server.Exec(t, fmt.Sprintf("UPDATE %s.accounts SET balance = balance + 1 WHERE id = 4", standby))
	y.run("verify", standby).Fails(bintest.ExitDamage, "accounts")
	y.run("promote", standby, "--as", standby, "--yes").Fails(bintest.ExitUnsafe, "verification")
	wantEqual(t, "privileges", y.privileges(standby), "[]")
}

func TestStandbyRollsForward(t *testing.T) {
	y := newStory(t)
	standby := y.restore(y.tenant, "--at", y.early.At())
	y.ok("restore", y.tenant, "--at", y.late.At(), "--as", standby).Prints("Rolled forward")
	wantRows(t, "the standby", readBack(t, y.server, standby), y.late.Rows(y.tenant))
}

func TestDiscardDropsOnlyAStandby(t *testing.T) {
	y := newStory(t)
	y.run("restore", y.tenant, "--at", "latest", "--as", y.tenant).Fails(bintest.ExitUnsafe)
	y.run("restore", y.tenant, "--at", "latest", "--as", "sixteen_letters_").Fails(bintest.ExitUsage, "15")
	standby := y.restore(y.tenant, "--at", "latest")
	y.run("discard", y.tenant, "--yes").Fails(bintest.ExitUnsafe)
	y.run("discard", standby).Fails(bintest.ExitUsage, "--yes")
	y.ok("discard", standby, "--dry-run")
	wantEqual(t, "the standby is there", y.exists(standby), true)
	y.ok("discard", standby, "--yes")
	wantEqual(t, "the standby is there", y.exists(standby), false)
	wantEqual(t, "the tenant is there", y.exists(y.tenant), true)

	y.restore(y.tenant, "--at", y.early.At(), "--as", standby)
	wantRows(t, "a standby of the same name", readBack(t, y.server, standby), y.early.Rows(y.tenant))
}
