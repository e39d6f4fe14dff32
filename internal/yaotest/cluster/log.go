package cluster

import (
	"time"

	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
)

// Now is what the leader's clock shows.
func (c *Cluster) Now() time.Time { return time.UnixMicro(c.Log.Now).UTC() }

// Advance moves the clock, also backwards.
func (c *Cluster) Advance(d time.Duration) { c.Log.Now += d.Microseconds() }

// tick comes before each write. Nothing can follow a doomed tail but a failover.
func (c *Cluster) tick() {
	if c.doomed {
		c.Failover()
	}
	c.Advance(c.options.Tick)
	c.latest = max(c.latest, c.Log.Now)
}

// write gives each record its own batch.
func (c *Cluster) write(records ...logwriter.Record) {
	c.tick()
	c.do(func() error { return errorOf(c.Log.WriteEach(records...)) })
}

func errorOf[T any](_ T, err error) error { return err }

// Heartbeat writes what an idle leader does.
func (c *Cluster) Heartbeat() {
	c.tick()
	c.do(func() error { return errorOf(c.Log.Heartbeat()) })
}

// Commit moves the commit point past all that is not doomed. Until then a tap must not
// see what was written.
func (c *Cluster) Commit() {
	if !c.doomed {
		c.do(c.Log.Commit)
	}
}

// Failover brings a new leader, which overwrites the doomed tail.
func (c *Cluster) Failover() {
	c.Commit()
	c.doomed = false
	c.do(func() error { return c.Log.Failover(max(c.Log.Term+1, c.Log.Now)) })
	c.write(logwriter.Envelope{Flag: logwriter.FlagLeader}.Record())
}

// Switch finishes the current log file.
func (c *Cluster) Switch() {
	c.tick()
	c.do(c.Log.Switch)
}

// Recycle reuses the oldest log file, whether or not anyone has read it.
func (c *Cluster) Recycle() {
	c.Heartbeat()
	c.Commit()
	c.do(c.Log.Recycle)
}
