package yaoe2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/mariaserver"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/standin"
)

var (
	histories = flag.Int("histories", 1, "random histories for each way to find tenants")
	steps     = flag.Int("steps", 200, "steps in a random history")
)

var layouts = []layout{byDatabase, byLeadingColumn, byTrailingColumn}

func TestRandomHistories(t *testing.T) {
	t.Parallel()
	seed := bintest.Seed(t)
	for n := range *histories {
		for i, l := range layouts {
			t.Run(fmt.Sprint(n, " by ", l), func(t *testing.T) {
				d := dice{Rand: rand.New(rand.NewPCG(seed, uint64(3*n+i)))}
				s, _ := simulate(t, d.options())
				proveHistory(s, newHistory(s, d, l), func(tenant string, rows []cluster.Row, flags ...string) {
					if !testing.Short() {
						s.wantRestore(tenant, rows, flags...)
					}
				})
			})
		}
	}
}

func TestRandomHistoriesInYaoBasesDialect(t *testing.T) {
	t.Parallel()
	seed := bintest.Seed(t)
	for n := range *histories {
		t.Run(strconv.Itoa(n), func(t *testing.T) {
			d := dice{Rand: rand.New(rand.NewPCG(seed, uint64(n))), clockTimes: true}
			s, _ := simulate(t, d.options())
			server := mariaserver.ForTest(t, mariaserver.Options{ANSIQuotes: true})
			s.source["url"] = standin.Start(t, server, standin.Options{}).URL()
			proveHistory(s, newHistory(s, d, pick(d, layouts...)), func(tenant string, rows []cluster.Row, flags ...string) {
				standby := s.restore(tenant, append(flags, "--as", unique("standby_"))...)
				wantRows(t, fmt.Sprint("restore ", tenant, flags), readBack(t, server, standby), rows)
			})
		})
	}
}

// proveHistory archives a history now and then, and compares its moments with the model.
func proveHistory(s *site, h *history, wantRestore func(tenant string, rows []cluster.Row, flags ...string)) {
	s.once()
	type sight struct {
		cluster.Moment
		tenant string
	}
	var sights []sight
	for step := range *steps {
		switch h.step(); {
		case step == *steps/2:
			h.addTenant(initech)
			s.once()
		case h.oneIn(60):
			s.once()
			s.backup(pick(h.dice, acme, globex))
		case h.oneIn(12) || step == *steps-1:
			sights = append(sights, sight{h.c.Moment(), pick(h.dice, h.tenants...)})
		}
	}
	h.finishVersion()
	s.once()
	for _, tenant := range h.tenants {
		s.backup(tenant)
		s.ok("drill", tenant)
	}
	for i, m := range sights {
		rows, flags := s.rowsOf(m.tenant, m.Moment), pick(h.dice, []string{"--at", m.At()}, []string{"--position", strconv.FormatInt(m.Seq, 10)})
		s.wantExport(m.tenant, rows, flags...)
		// The first baseline makes it cross all that happened since.
		fromFirst := append(flags[:2:2], "--backup-set", strconv.Itoa(s.backups(m.tenant)[0].Set))
		if s.wantExport(m.tenant, rows, fromFirst...); i%4 == (len(sights)-1)%4 {
			wantRestore(m.tenant, rows, pick(h.dice, flags, fromFirst)...)
		}
	}
	s.ok("check")
}
