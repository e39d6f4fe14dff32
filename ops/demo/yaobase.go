package demo

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/ops/backup"
	"github.com/tidemark-backup/tidemark/ops/config"
	"github.com/tidemark-backup/tidemark/ops/daemon"
	"github.com/tidemark-backup/tidemark/ops/export"
	"github.com/tidemark-backup/tidemark/ops/plan"
	"github.com/tidemark-backup/tidemark/ops/restore"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/ops/status"
	"github.com/tidemark-backup/tidemark/ops/verify"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

const (
	bankVictim   = "globex"
	bankAccounts = 1000
)

var banks = []string{"acme", bankVictim, "initech"}

// simulation is the story on YaoBase's files, with no server.
type simulation struct {
	narrator
	dir      string
	cluster  *cluster.Cluster
	accounts map[string]int64
	random   *rand.Rand
	site     *site.Site
}

func runYaoBase(ctx context.Context, out io.Writer) (err error) {
	s := &simulation{narrator: narrator{out: out}, accounts: map[string]int64{}, random: rand.New(rand.NewPCG(1, 2))}
	if s.dir, err = os.MkdirTemp("", "tidemark-demo-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(s.dir)) }()
	s.openBanks()
	defer func() { err = errors.Join(err, s.cluster.Close()) }()
	if err := s.configure(); err != nil {
		return err
	}
	defer s.site.Close()
	if err := s.story(ctx); err != nil {
		return err
	}
	fmt.Fprintln(out, "\nDone. The cluster was simulated, and its files are removed. A restore by SQL needs a SqlServer, or --into a MySQL or MariaDB server.")
	return nil
}

func (s *simulation) openBanks() {
	s.step("Simulate a YaoBase cluster, with three databases as tenants")
	s.say("No YaoBase server runs here. The cluster is simulated: it writes a commit log and SSTables in YaoBase's formats.")
	s.cluster = cluster.New(filepath.Join(s.dir, "cluster"), cluster.Options{Start: time.Now().Add(-time.Hour), Slack: true, Replicas: 2, TabletRows: 300})
	for _, bank := range banks {
		s.accounts[bank] = s.cluster.CreateTable(bank, "accounts", 1, cluster.Column("id", yaobase.Int), cluster.Column("owner", yaobase.Varchar), cluster.Column("balance", yaobase.Int))
		tx := s.cluster.Begin()
		for id := range int64(bankAccounts) {
			tx.Insert(s.accounts[bank], cluster.Key{cluster.Int(id)}, cluster.Cells{"owner": cluster.Text(fmt.Sprint("customer ", id)), "balance": cluster.Int(1000)})
		}
		tx.Commit()
	}
	version := s.cluster.Freeze()
	s.cluster.Merge()
	s.say("%s, %s and %s each have %d accounts, merged into version %d on two DataServers.", banks[0], banks[1], banks[2], bankAccounts, version)
}

func (s *simulation) configure() error {
	dataDirs, err := json.Marshal(s.cluster.DataDirs())
	if err != nil {
		return err
	}
	text := fmt.Sprintf("sources: [{name: core, engine: yaobase, app: %q, log_dirs: [%q], data_dirs: %s}]", cluster.App, s.cluster.LogDir(), dataDirs)
	c, err := config.Parse([]byte(text), filepath.Join(s.dir, "tidemark.yaml"))
	if err == nil {
		s.site, err = site.Open(c, nil)
	}
	return err
}

// transfer moves money by increments, which must each be applied exactly once.
func (s *simulation) transfer(count int, in ...string) {
	account := func() cluster.Key { return cluster.Key{cluster.Int(s.random.Int64N(bankAccounts))} }
	for range count {
		for _, bank := range in {
			amount := 1 + s.random.Int64N(50)
			s.cluster.Begin().
				Set(s.accounts[bank], account(), cluster.Cells{"balance": cluster.Add(cluster.Int(-amount))}).
				Set(s.accounts[bank], account(), cluster.Cells{"balance": cluster.Add(cluster.Int(amount))}).Commit()
		}
	}
}

func (s *simulation) archive(ctx context.Context) error {
	s.say("$ tidemark run --once")
	if err := s.cluster.Err(); err != nil {
		return err
	}
	return daemon.Once(ctx, s.site)
}

func (s *simulation) story(ctx context.Context) error {
	s.step("They all make transfers, and then " + bankVictim + " truncates its accounts")
	s.transfer(2000, banks...)
	before := s.cluster.Moment()
	s.cluster.Begin().Truncate(s.accounts[bankVictim]).Commit()
	s.transfer(500, banks[0], banks[2])
	end := s.cluster.Moment()
	s.say("Just after %s, %s has %d accounts left.", before.At(), bankVictim, len(end.Rows(bankVictim)))

	s.step("Take baselines of the SSTables, and archive the log from their freeze on")
	if err := s.archive(ctx); err != nil {
		return err
	}
	report, err := status.Get(ctx, s.site)
	if err != nil {
		return err
	}
	for _, t := range report.Tenants {
		for _, w := range t.Windows {
			s.say("%-8s restorable from %s to %s", t.Name, w.From, w.To)
		}
	}

	s.step("Get its rows back, as they were just before")
	if err := s.export(ctx, bankVictim, before); err != nil {
		return err
	}
	s.step("The neighbours have lost nothing")
	if err := errors.Join(s.export(ctx, banks[0], end), s.export(ctx, banks[2], end)); err != nil {
		return err
	}
	if err := s.stage(ctx, before); err != nil {
		return err
	}
	return s.drill(ctx, banks[0])
}

// export compares a tenant's rows with those that the simulation kept for itself.
func (s *simulation) export(ctx context.Context, bank string, at cluster.Moment) error {
	s.say("$ tidemark export %s --at %s", bank, at.At())
	var out bytes.Buffer
	if err := export.Run(ctx, s.site, bank, plan.Request{At: at.At()}, &out); err != nil {
		return err
	}
	got, err := cluster.ReadExport(&out)
	if err != nil {
		return err
	} else if len(got) == 0 || !slices.Equal(got, cluster.Lines(at.Rows(bank))) {
		return fmt.Errorf("the export of %s differs from what the cluster held", bank)
	}
	s.say("All %d rows are what the cluster held, such as %s", len(got), got[0])
	return nil
}

func (s *simulation) stage(ctx context.Context, at cluster.Moment) error {
	s.step("Rewrite its SSTables under a new table id, for a bypass load")
	s.say("$ tidemark restore %s --at %s --stage DIR", bankVictim, at.At())
	result, err := restore.Run(ctx, s.site, restore.Options{Tenant: bankVictim, Request: plan.Request{At: at.At()}, Stage: filepath.Join(s.dir, "stage")})
	if err == nil {
		s.say("%d files with %d rows are ready for %s. Table %d has become %d.", result.Stage.Files, result.Stage.Rows, result.Standby, s.accounts[bankVictim], result.Stage.IDs["accounts"])
	}
	return err
}

func (s *simulation) drill(ctx context.Context, bank string) error {
	s.step("After the next merge, prove that the archived log leads to the new version")
	s.cluster.Freeze()
	s.cluster.Merge()
	if err := s.archive(ctx); err != nil {
		return err
	}
	s.say("$ tidemark backup %s && tidemark drill %[1]s", bank)
	tenant, err := s.site.StoredTenant(ctx, bank)
	if err == nil {
		_, err = backup.Take(ctx, s.site, tenant, s.site.Config.Baseline)
	}
	if err != nil {
		return err
	}
	drilled, err := verify.Drill(ctx, s.site, tenant, 0)
	if err != nil {
		return err
	} else if drilled.Passed {
		s.say("Backup set %d and the log give exactly the %d rows of set %d.", drilled.From, drilled.Rows, drilled.To)
	}
	return drilled.Err()
}
