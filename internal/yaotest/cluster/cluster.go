// Package cluster simulates a YaoBase cluster of one paxos group, for tests, the
// benchmark and the demo. It writes the files that the servers would, and keeps a model
// of every table to say what a restore must hold. The model shares no code with the
// product.
//
//	c := cluster.New(dir, cluster.Options{})
//	accounts := c.CreateTable("acme", "accounts", 1, cluster.Column("id", yaobase.Int), cluster.Column("balance", yaobase.Int))
//	c.Begin().Insert(accounts, cluster.Key{cluster.Int(1)}, cluster.Cells{"balance": cluster.Int(100)}).Commit()
//	c.Freeze()
//	c.Merge()
//	moment := c.Moment()
//	err := c.Close()
//
// Only Err and Close return an error: the first that any method met. Naming a table or a
// column that does not exist is a mistake in the script, and panics.
package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// App is the cluster's application name.
const App = "yaobase"

// Options shape a cluster. The zero value is a new one, with one DataServer.
type Options struct {
	// Start is what the clock shows at first: by default, a day ago. Each write moves it
	// on by Tick, by default a millisecond.
	Start time.Time
	Tick  time.Duration
	// Log with a FirstSeq above 1 makes it an old cluster, whose first records are gone.
	Log logwriter.Options
	// Slack leaves each transaction's cells behind those of the next.
	Slack bool

	// Each of the Replicas of a table is spread over Spread DataServers of its own, which
	// have Disks each. All default to 1.
	Replicas, Spread, Disks int
	// A merge splits a tablet that has more than TabletRows, by default 100,000. With
	// Uneven, each replica allows one row more than the one before.
	TabletRows int
	Uneven     bool
	// Compressor is that of new tables: "none" by default, or tablewriter.Snappy.
	Compressor string
	BlockSize  int
}

// Cluster is for one goroutine.
type Cluster struct {
	// Announce is how the log hears of the changes of schema from now on.
	Announce Announcement
	// Log and Servers are for what the model need not know of.
	Log     *logwriter.Writer
	Servers []*tablewriter.DataServer

	options Options
	logDir  string
	err     error
	model   model
	// announced is the version of the last schema in the log.
	announced int64
	// latest is the most that the clock has shown in the log.
	latest       int64
	stale        []byte
	doomed       bool
	prepared     int
	major, minor int64

	frozen   []frozen
	merging  *merge
	replicas []replica
}

// New starts a cluster in dir. Version 1 is merged and empty, and version 2 is active.
func New(dir string, o Options) *Cluster {
	if o.Start.IsZero() {
		o.Start = time.Now().Add(-24 * time.Hour)
	}
	o.Tick, o.TabletRows, o.Compressor = cmp.Or(o.Tick, time.Millisecond), cmp.Or(o.TabletRows, 100_000), cmp.Or(o.Compressor, "none")
	o.Replicas, o.Spread, o.Disks = cmp.Or(o.Replicas, 1), cmp.Or(o.Spread, 1), cmp.Or(o.Disks, 1)
	c := &Cluster{options: o, logDir: filepath.Join(dir, "ts", "ts_commitlog"), model: newModel(), major: 2, minor: 1, replicas: make([]replica, o.Replicas)}
	if c.Log, c.err = logwriter.New(c.logDir, o.Log); c.err != nil {
		c.Log = new(logwriter.Writer)
	}
	c.Log.Now, c.Log.Term = o.Start.UnixMicro(), o.Start.UnixMicro()
	c.Log.Leader = logwriter.Server{IP: netip.MustParseAddr("192.0.2.1"), Port: 2700, Cluster: 0}
	for n := range o.Replicas * o.Spread {
		c.do(func() error {
			s, err := tablewriter.Open(filepath.Join(dir, fmt.Sprint("ds", n+1), "data"), App, o.Disks)
			if err != nil {
				return err
			}
			c.Servers = append(c.Servers, s)
			return s.Publish(1)
		})
	}
	c.write(logwriter.Envelope{Flag: logwriter.FlagLeader}.Record())
	c.Snapshot()
	c.Commit()
	return c
}

// LogDir is the TransServer's log directory.
func (c *Cluster) LogDir() string { return c.logDir }

// DataDirs has each DataServer's data directory.
func (c *Cluster) DataDirs() (dirs []string) {
	for _, s := range c.Servers {
		dirs = append(dirs, s.Dir)
	}
	return dirs
}

// Err returns the first failure. No file has changed since.
func (c *Cluster) Err() error { return c.err }

// Close commits what is not doomed, and closes the log. A later write opens it again.
func (c *Cluster) Close() error {
	c.Commit()
	return errors.Join(c.err, c.Log.Close())
}

func (c *Cluster) do(step func() error) {
	if c.err == nil {
		c.err = step()
	}
}

// Schema is the model's, which the log may not have heard of yet.
func (c *Cluster) Schema() *yaobase.Schema { return c.model.schema }

// Table returns the definition of a table, an index or a view.
func (c *Cluster) Table(id int64) *yaobase.Table {
	t := c.model.schema.Tables[id]
	if t == nil {
		panic(fmt.Sprintf("the simulated cluster has no table %d", id))
	}
	return t
}
