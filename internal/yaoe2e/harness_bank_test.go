package yaoe2e

import (
	"fmt"

	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

const acme, globex, initech = "acme", "globex", "initech"

// oldLog is that of a cluster whose first records are gone, so only a version can start a window.
var oldLog = logwriter.Options{FirstFile: 7, FirstSeq: 5000, FileSize: -1}

// openAccounts gives a database a table of n accounts, numbered from 0.
func openAccounts(c *cluster.Cluster, database string, n int) int64 {
	table := c.CreateTable(database, "accounts", 1, cluster.Column("id", yaobase.Int), cluster.Column("owner", yaobase.Varchar), cluster.Column("balance", yaobase.Int))
	tx := c.Begin()
	for id := range n {
		tx.Insert(table, account(id), cluster.Cells{"owner": cluster.Text(fmt.Sprint("owner ", id, " of ", database)), "balance": cluster.Int(1000)})
	}
	tx.Commit()
	return table
}

func account(id int) cluster.Key { return cluster.Key{cluster.Int(int64(id))} }

// deposit is an increment, so it shows if it is applied twice.
func deposit(amount int) cluster.Cells {
	return cluster.Cells{"balance": cluster.Add(cluster.Int(int64(amount)))}
}

// pay makes a deposit in account 1 of each table, and returns the moment after.
func pay(c *cluster.Cluster, tables ...int64) cluster.Moment {
	tx := c.Begin()
	for _, table := range tables {
		tx.Set(table, account(1), deposit(7))
	}
	tx.Commit()
	return c.Moment()
}

func nextVersion(c *cluster.Cluster) {
	c.Freeze()
	c.Merge()
}
