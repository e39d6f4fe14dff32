package yaoe2e

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// sharedOrders makes the site's tenants those of a shared table, all in one partition.
func sharedOrders(s *site) int64 {
	s.source["tenants"], s.bus["partitions"] = keys{"by": "column", "column": tenantColumn, "in": sharedDatabase}, 1
	return s.cluster.CreateTable(sharedDatabase, "orders", 2, cluster.Column(tenantColumn, yaobase.Varchar), cluster.Column("id", yaobase.Int), cluster.Column("at", yaobase.Timestamp))
}

func order(tenant string, id int) cluster.Key {
	return cluster.Key{cluster.Text(tenant), cluster.Int(int64(id))}
}

var beyondTheYear9999 = cluster.Cells{"at": cluster.Of(yaobase.Timestamp, 1<<60)}

func TestNamesThatAreNotTextStayApart(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	orders, server := sharedOrders(s), maria(t)
	values := map[string]string{`\xb1b1`: "\xb1\xb1", `\xb3a4`: "\xb3\xa4", `\x5c7862316231`: `\xb1b1`, `\x007368617265642d30`: "\x00shared-0"}
	for id := range 2 {
		for _, value := range values {
			c.Begin().Insert(orders, order(value, id), nil).Commit()
		}
		if id == 0 {
			nextVersion(c)
		}
	}
	c.Moment()
	s.once()
	wantEqual(t, "tenants", fmt.Sprint(slices.Sorted(maps.Keys(s.status()))), fmt.Sprint(slices.Sorted(maps.Keys(values))))
	for name, value := range values {
		standby := s.restore(name, "--at", "latest", "--as", unique("standby_"), "--into", server.URL())
		wantEqual(t, name, fmt.Sprint(server.Rows(t, fmt.Sprintf("SELECT HEX(org), id FROM %s.orders ORDER BY id", standby))), fmt.Sprintf("[[%X 0] [%[1]X 1]]", value))
	}
}

func TestADatabaseWhoseNameIsNotTextIsFollowedAcrossRuns(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	a := openAccounts(c, "\xb1\xb1", 0)
	nextVersion(c)
	for range 2 {
		pay(c, a)
		s.once()
	}
	wantEqual(t, "balance", *s.exportAt(`\xb1b1`, "latest")[0].Values["balance"], "14")
}

func TestOneTenantsUnfitValueHoldsUpNoOther(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	orders := sharedOrders(s)
	c.Begin().Insert(orders, order(acme, 1), nil).Insert(orders, order(globex, 1), beyondTheYear9999).Commit()
	nextVersion(c)
	c.Begin().Insert(orders, order(acme, 2), nil).Commit()
	end := c.Moment()
	s.run("run", "--once").Fails(bintest.ExitNotRestorable, globex, `column "at"`)
	s.exports(acme, end)
}

func TestADatabaseThatCameAndWentBetweenRuns(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	a := openAccounts(c, acme, 3)
	nextVersion(c)
	s.once()
	g := openAccounts(c, globex, 3)
	before := pay(c, a, g)
	c.Drop(g)
	pay(c, a)
	s.once()
	s.exports(globex, before)
}

func TestAPromotedStandbyHasNoWindowBeforeItsFirstVersion(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	const name = "acme_restore_1"
	a := openAccounts(c, acme, 3)
	marker := c.CreateTable(name, yaobase.StandbyMarker, 1, cluster.Column("id", yaobase.Int))
	b := openAccounts(c, name, 3)
	nextVersion(c)
	c.Drop(marker)
	c.CreateTable(name, "later", 1, cluster.Column("id", yaobase.Int))
	pay(c, a, b)
	s.once()
	s.run("export", name, "--at", "latest").Fails(bintest.ExitNotRestorable, "no baseline")
	nextVersion(c)
	end := pay(c, b)
	s.once()
	s.exports(name, end)
}
