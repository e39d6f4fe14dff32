// Package demo tells Tidemark's story on a throwaway server, through the same
// workflows as the commands.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/internal/pgserver"
	"github.com/tidemark-backup/tidemark/ops/config"
	"github.com/tidemark-backup/tidemark/ops/daemon"
	"github.com/tidemark-backup/tidemark/ops/plan"
	"github.com/tidemark-backup/tidemark/ops/restore"
	"github.com/tidemark-backup/tidemark/ops/setup"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/ops/status"
	"github.com/tidemark-backup/tidemark/schemas"
)

const victim, standby = "t_globex", "t_globex_restored"

var tenants = []string{"t_acme", victim, "t_initech"}

type demo struct {
	out   io.Writer
	db    *pgxpool.Pool
	site  *site.Site
	shops map[string]*shop
	steps int
}

// Run tells the story to out. It fails if any of its claims turns out false, and
// leaves nothing behind.
func Run(ctx context.Context, out io.Writer) (err error) {
	d := &demo{out: out, shops: map[string]*shop{}}
	d.step("Start a throwaway PostgreSQL, with three tenants in one database")
	server, err := pgserver.Start(ctx, pgserver.Options{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, server.Stop()) }()
	dir, err := os.MkdirTemp("", "tidemark-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	url := server.URL("postgres")
	if d.db, err = pgxpool.New(ctx, url+"&pool_max_conns=8"); err != nil {
		return err
	}
	defer d.db.Close()
	for _, tenant := range tenants {
		if d.shops[tenant], err = openShop(ctx, d.db, tenant); err != nil {
			return err
		}
	}
	d.say("%s, %s and %s each have %d customers and %d orders.", tenants[0], tenants[1], tenants[2], customers, firstOrders)

	if err := d.setUp(ctx, url, filepath.Join(dir, "tidemark.yaml")); err != nil {
		return err
	}
	defer d.site.Close()

	group, groupCtx := errgroup.WithContext(ctx)
	background, stop := context.WithCancel(groupCtx)
	defer stop()
	group.Go(func() error { return daemon.Run(background, d.site, []string{"tap", "archiver", "baseline"}) })
	for _, s := range d.shops {
		group.Go(func() error { return s.trade(background) })
	}
	group.Go(func() error {
		defer stop()
		return d.story(groupCtx)
	})
	if err := group.Wait(); err != nil {
		return err
	}
	fmt.Fprintln(out, "\nDone. The server and its files are removed. For your own database, start with: tidemark init URL")
	return nil
}

func (d *demo) step(title string) {
	if d.steps++; d.steps > 1 {
		fmt.Fprintln(d.out)
	}
	fmt.Fprintf(d.out, "%d. %s\n", d.steps, title)
}

func (d *demo) say(format string, args ...any) { fmt.Fprintf(d.out, "   "+format+"\n", args...) }

func (d *demo) setUp(ctx context.Context, url, path string) error {
	d.step("Protect them, while all three take orders")
	d.say("$ tidemark init URL && tidemark setup && tidemark run")
	if _, err := setup.Init(ctx, setup.InitOptions{URL: url, Name: "shop", Path: path}); err != nil {
		return err
	}
	c, err := config.Load(path)
	if err != nil {
		return err
	}
	c.Archive.FlushEvery = time.Second
	if d.site, err = site.Open(c, nil); err != nil {
		return err
	}
	if _, err = setup.Install(ctx, d.site, setup.Options{}); err != nil {
		d.site.Close()
	}
	return err
}

func (d *demo) story(ctx context.Context) error {
	if err := d.awaitWindows(ctx); err != nil {
		return err
	}

	d.step("An accident in " + victim)
	before, moment, err := d.shops[victim].accident(ctx)
	if err != nil {
		return err
	}
	at := schemas.TimeOf(moment).String()
	d.say("Just after %s, someone runs DELETE FROM orders without a WHERE.", at)
	d.say("%d orders are gone, and new ones keep coming.", before.orders)
	taken := map[string]int64{}
	for _, tenant := range tenants {
		taken[tenant] = d.shops[tenant].taken.Load()
	}

	d.step("Restore it to just before, beside the live tenant")
	d.say("$ tidemark restore %s --at %s --as %s", victim, at, standby)
	started := time.Now()
	result, err := restore.Run(ctx, d.site, restore.Options{Tenant: victim, Standby: standby, Request: plan.Request{At: at}})
	if err != nil {
		return err
	}
	d.say("Loaded %d rows and replayed %d transactions, in %.1f s.", result.BaselineRows, result.Transactions, time.Since(started).Seconds())
	d.say("Verified: all %d rows of %d tables match the archive.", result.Verification.Rows, len(result.Verification.Tables))
	return d.prove(ctx, before, taken)
}

// awaitWindows lets some history build up in every tenant.
func (d *demo) awaitWindows(ctx context.Context) error {
	const history = 2 * time.Second
	for deadline := time.Now().Add(45 * time.Second); time.Now().Before(deadline); time.Sleep(200 * time.Millisecond) {
		report, err := status.Get(ctx, d.site)
		if err != nil {
			return err
		}
		var lines []string
		for _, t := range report.Tenants {
			if w := t.Windows; len(w) > 0 && w[0].To.UTC().Sub(w[0].From.UTC()) > history {
				lines = append(lines, fmt.Sprintf("%-10s restorable from %s to %s", t.Name, w[0].From, w[0].To))
			}
		}
		if len(lines) == len(tenants) {
			d.say("$ tidemark status")
			for _, line := range lines {
				d.say("%s", line)
			}
			return nil
		}
	}
	return errors.New("the tenants got no windows in time; the machine may be overloaded")
}

// prove checks the restore with plain SQL, and that nobody was held up by it.
func (d *demo) prove(ctx context.Context, before books, takenAtAccident map[string]int64) error {
	d.step("Check, with plain SQL")
	restored, err := readBooks(ctx, d.db, standby)
	if err != nil {
		return err
	}
	d.say("%-28s %s", victim+" before the accident", before)
	d.say("%-28s %s", standby, restored)
	if restored != before {
		return errors.New("the standby differs from the tenant as it was")
	}
	for _, tenant := range tenants {
		since := d.shops[tenant].taken.Load() - takenAtAccident[tenant]
		if since == 0 {
			return fmt.Errorf("%s took no order during the restore", tenant)
		}
		if tenant == victim {
			continue
		}
		if err := d.shops[tenant].audit(ctx); err != nil {
			return err
		}
		d.say("%s kept writing: %d orders during the restore, none failed and none lost.", tenant, since)
	}
	return nil
}
