package yaoe2e

import (
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func TestATenantsObjectsHoldNothingOfOthers(t *testing.T) {
	tenants := []string{acme, globex, "third"}
	t.Parallel()
	for by, division := range map[string]keys{
		"database": {"by": "database", "match": "*e*"},
		"column":   {"by": "column", "column": "org", "in": "shared", "match": "*e*"},
	} {
		t.Run(by, func(t *testing.T) {
			s, c := simulate(t, cluster.Options{Log: oldLog, Slack: true})
			s.source["tenants"] = division
			tables := map[string]int64{}
			for _, tenant := range tenants {
				database := map[string]string{"database": tenant, "column": "shared"}[by]
				if tables[database] == 0 {
					tables[database] = c.CreateTable(database, "notes", 2, cluster.Column("id", yaobase.Int), cluster.Column("org", yaobase.Varchar), cluster.Column("note", yaobase.Varchar))
					c.CreateIndex(tables[database], "by_note", "note")
				}
				tables[tenant] = tables[database]
			}
			write := func(id int64, mark string) *cluster.Tx {
				tx := c.Begin()
				for _, tenant := range tenants {
					tx.Insert(tables[tenant], cluster.Key{cluster.Int(id), cluster.Text(tenant)}, cluster.Cells{"note": cluster.Text(mark + " of " + tenant)})
				}
				return tx
			}
			write(1, "merged secret").Commit()
			nextVersion(c)
			write(2, "logged secret").Commit()
			write(3, "prepared secret").Prepare().Commit()
			slack := write(4, "logged secret")
			slack.Slack = []byte("phantom in the slack")
			slack.Commit()
			write(5, "phantom").Prepare().Rollback()
			write(6, "phantom").Abandon()
			m := c.Moment()
			write(7, "phantom").Doom()
			s.once()

			for i, tenant := range tenants[:2] {
				s.exports(tenant, m)
				own := s.contents("tenants/core/" + tenant + "/")
				for _, mark := range []string{"merged", "logged", "prepared"} {
					wantEqual(t, tenant+" has its "+mark+" secret", strings.Contains(own, mark+" secret of "+tenant), true)
				}
				wantEqual(t, tenant+" has bytes of "+tenants[1-i], strings.Contains(own, tenants[1-i]), false)
			}
			all := s.contents("")
			for _, never := range []string{"phantom", "secret of third"} {
				wantEqual(t, "the store has "+never, strings.Contains(all, never), false)
			}
		})
	}
}

func TestSampleTenantsHoldNothingOfOthers(t *testing.T) {
	s, points := sampleCluster(t)
	s.once()
	// Timestamps are the only values that do not occur twice by chance.
	owners := map[string]map[string]bool{}
	for _, p := range points {
		for _, r := range p.rows {
			for _, v := range r.Values {
				if v == nil || !strings.HasSuffix(*v, "Z") {
					continue
				} else if owners[*v] == nil {
					owners[*v] = map[string]bool{}
				}
				owners[*v][p.tenant] = true
			}
		}
	}
	for _, tenant := range []string{acme, globex, initech} {
		own, found := s.contents("tenants/core/"+tenant+"/"), 0
		for text, its := range owners {
			if !strings.Contains(own, text) {
				continue
			} else if found++; !its[tenant] {
				t.Errorf("%s has %q of %v", tenant, text, its)
			}
		}
		for _, other := range []string{acme, globex, initech} {
			wantEqual(t, tenant+" names "+other, strings.Contains(own, other), other == tenant)
		}
		wantEqual(t, "found any text of "+tenant, found > 0, true)
	}
}
