package yaoe2e

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/mariaserver"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/standin"
)

func (s *site) awaitArchive(m cluster.Moment, daemon *bintest.Process, tenants []string) {
	s.t.Helper()
	bintest.Eventually(s.t, "every window reaches "+m.At(), func() bool {
		daemon.WantRunning()
		status := s.status()
		for _, tenant := range tenants {
			if w := status[tenant].Windows; len(w) == 0 || w[len(w)-1].To < m.At() {
				return false
			}
		}
		return true
	})
}

func TestGrowingLogUnderKills(t *testing.T) {
	t.Parallel()
	seed := bintest.Seed(t)
	for i, l := range []layout{byDatabase, byTrailingColumn} {
		t.Run("by "+string(l), func(t *testing.T) {
			d := dice{Rand: rand.New(rand.NewPCG(seed, uint64(i)))}
			s, c := simulate(t, d.options())
			h := newHistory(s, d, l)
			s.once()
			var moments []cluster.Moment
			oldest, read := oldLog.FirstFile, oldLog.FirstFile
			for round := range 16 {
				daemon := s.start("run")
				for ; oldest < read; oldest++ {
					c.Recycle()
				}
				for range 5 + d.IntN(40) {
					h.step()
					if c.Commit(); d.oneIn(10) {
						moments = append(moments, c.Moment())
					}
					time.Sleep(time.Duration(d.IntN(25)) * time.Millisecond)
				}
				// However slow the machine, some daemons get to follow the log before they die.
				if round%4 == 1 {
					s.awaitArchive(c.Moment(), daemon, h.tenants)
					h.step()
					c.Commit()
					time.Sleep(time.Duration(d.IntN(150)) * time.Millisecond)
				}
				if daemon.Kill().Exits(-1); d.oneIn(3) {
					must(t, os.RemoveAll(s.path(dataDir)))
				}
				if round%5 == 4 {
					h.settle()
					read = h.frozenIn
					s.once()
					s.backup(pick(d, h.tenants...))
				}
			}
			h.finishVersion()
			moments = append(moments, c.Moment())
			s.awaitArchive(c.Moment(), s.start("run"), h.tenants)

			for _, tenant := range h.tenants {
				s.wantWindows(tenant, 1)
				s.exports(tenant, moments...)
				last := moments[len(moments)-1]
				s.wantExport(tenant, s.rowsOf(tenant, last), "--at", last.At(), "--backup-set", strconv.Itoa(s.backups(tenant)[0].Set))
				s.backup(tenant)
				s.ok("drill", tenant)
			}
		})
	}
}

func TestIncrementsApplyOnceUnderKills(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog, TabletRows: 2500})
	server := mariaserver.ForTest(t, mariaserver.Options{ANSIQuotes: true})
	d := dice{Rand: rand.New(rand.NewPCG(bintest.Seed(t), 0))}
	const accounts = 10_000
	a := openAccounts(c, acme, accounts)
	nextVersion(c)
	// Each round is several times what a restore commits at once. The second is one
	// transaction, in fragments.
	for round, size := range []int{100, accounts, 10} {
		for first := 0; first < accounts; first += size {
			tx := c.Begin()
			for id := first; id < first+size; id++ {
				cells := deposit(1 + d.IntN(9))
				cells["owner"] = cluster.Text(fmt.Sprint(round, strings.Repeat(".", 240)))
				tx.Set(a, account(id), cells)
			}
			tx.Commit()
		}
	}
	m := c.Moment()
	s.once()

	proxy := standin.Start(t, server, standin.Options{MySQL: true})
	command := []string{"restore", acme, "--at", m.At(), "--as", "standby", "--into", proxy.URL()}
	midway := 0
	for attempt := 0; ; attempt++ {
		// Once increments are being applied, each run dies within two commits. Before, it
		// gets ever further, so that it must get there.
		left, fate := 1+d.IntN(3+attempt), pick(d, standin.CutBefore, standin.CutAfter)
		at := pick(d, "COMMIT", "COMMIT", "")
		if n := paid(server); n > 0 && n < accounts {
			midway, left = midway+1, 1+d.IntN(2)
		}
		if at == "" {
			left *= 1 + d.IntN(15)
		}
		if killAt(s, proxy, command, at, left, fate).Code == 0 {
			break
		}
	}
	t.Logf("killed %d times among the increments", midway)
	wantRows(t, "the standby", readBack(t, server, "standby"), m.Rows(acme))
	s.ok(command...).Prints("Already done")
	s.ok("verify", "standby", "--into", proxy.URL())
}

// killAt kills a command as it sends the nth statement with a prefix, unless it is done by then.
func killAt(s *site, proxy *standin.Server, command []string, prefix string, n int, fate standin.Fate) bintest.Result {
	s.t.Helper()
	process := make(chan *bintest.Process, 1)
	proxy.Intercept(func(statement string) standin.Fate {
		if !strings.HasPrefix(statement, prefix) {
			return standin.Pass
		} else if n--; n != 0 {
			return standin.Pass
		}
		(<-process).Signal(syscall.SIGKILL)
		return fate
	})
	defer proxy.Intercept(nil)
	p := s.start(command...)
	process <- p
	r := p.Wait()
	if r.Code != 0 {
		r.Exits(-1)
	}
	return r
}

// paid counts the standby's accounts that have had an increment.
func paid(server *mariaserver.Server) (n int) {
	_ = server.DB.QueryRow("SELECT COUNT(*) FROM standby.accounts WHERE balance > 1000").Scan(&n) // There may be no table yet.
	return n
}
