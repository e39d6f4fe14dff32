package cluster

import (
	"errors"

	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
)

// frozen is a major version that waits for its merge.
type frozen struct {
	version int64
	model   model
}

// Freeze ends the major version, commits, and returns the version's number.
func (c *Cluster) Freeze() int64 { return c.majorFreeze(0) }

// BulkFreeze is the Freeze that comes with a bulk load, for which see Tx.Load.
func (c *Cluster) BulkFreeze() int64 { return c.majorFreeze(1) }

func (c *Cluster) majorFreeze(flags int64) int64 {
	version := c.major
	c.frozen = append(c.frozen, frozen{version, c.model.clone()})
	c.freeze(c.major+1, 1, flags)
	return version
}

// MinorFreeze ends the minor version, and commits. No merge follows from it.
func (c *Cluster) MinorFreeze() { c.freeze(c.major, c.minor+1, 0) }

func (c *Cluster) freeze(major, minor, flags int64) {
	z := logwriter.Freeze{Frozen: logwriter.Version(c.major, c.minor, c.minor), Active: logwriter.Version(major, minor, minor), Flags: flags}
	c.major, c.minor, c.announced = major, minor, c.model.schema.Version
	c.tick()
	c.do(func() error {
		if c.prepared > 0 {
			return errors.New("a freeze cannot come while a transaction is prepared")
		}
		return errorOf(c.Log.Freeze(z, c.model.schema))
	})
	c.Commit()
}

// Lose makes the merge of the last freeze lose a row, which the model keeps.
func (c *Cluster) Lose(table int64, key Key) {
	delete(c.frozen[len(c.frozen)-1].model.rows[table], key.identity())
}
