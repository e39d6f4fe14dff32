package cluster

import (
	"cmp"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Cells gives columns outside the key a value or an increment, by name.
type Cells map[string]yaobase.Value

// Tx gathers a transaction. Its methods chain, and it ends with Commit, Prepare, Load,
// Doom, Tear or Abandon.
type Tx struct {
	// Raw is the cell stream. The model knows nothing of what is added to it directly.
	Raw logwriter.Cells
	// Slack, if set, is what lies behind the cells.
	Slack []byte

	c       *Cluster
	flag    int32
	changes []change
}

// Begin starts a transaction.
func (c *Cluster) Begin() *Tx { return &Tx{c: c} }

// Insert is Set, logged as an INSERT statement. With no cells the row has only its key.
func (tx *Tx) Insert(table int64, key Key, cells Cells) *Tx {
	return tx.set(logwriter.Insert, table, key, cells)
}

// Set changes some columns of a row, which it creates if need be.
func (tx *Tx) Set(table int64, key Key, cells Cells) *Tx {
	return tx.set(logwriter.Update, table, key, cells)
}

func (tx *Tx) set(kind int, table int64, key Key, cells Cells) *Tx {
	t, c := tx.c.Table(table), change{table: table, key: key}
	for name, value := range cells {
		c.cells = append(c.cells, cell{columnID(t, name), value})
	}
	slices.SortFunc(c.cells, func(x, y cell) int { return cmp.Compare(x.column, y.column) })
	tx.changes = append(tx.changes, c)

	if tx.Raw.Kind(kind).Row(table, key...); len(cells) == 0 {
		tx.Raw.KeyOnly()
	}
	for _, given := range c.cells {
		tx.Raw.Set(given.column, given.value)
	}
	for _, index := range tx.c.indexes(table) {
		if at := slices.IndexFunc(c.cells, func(c cell) bool { return c.column == index.Key[0] }); at >= 0 {
			entry := append(Key{updated(Null, c.cells[at].value)}, key...)
			tx.Raw.Kind(logwriter.IndexEntry).Row(index.ID, entry...).Set(-1, Null)
		}
	}
	tx.Raw.EndStatement()
	return tx
}

// Delete deletes a row, if there is one.
func (tx *Tx) Delete(table int64, key Key) *Tx {
	tx.changes = append(tx.changes, change{table: table, key: key, delete: true})
	tx.Raw.Kind(logwriter.Delete).Row(table, key...).Delete().EndStatement()
	return tx
}

// Truncate empties a table and its indexes, and says so in a system table.
func (tx *Tx) Truncate(table int64) *Tx {
	tx.changes, tx.flag = append(tx.changes, change{table: table}), logwriter.FlagTruncate
	for _, t := range append([]*yaobase.Table{tx.c.Table(table)}, tx.c.indexes(table)...) {
		tx.Raw.Truncate(t.ID).Row(truncations, Timestamp(tx.c.Now()), Int(t.ID)).Set(18, Text(t.Database+"."+t.Name)).Set(19, Text("admin"))
	}
	return tx
}

func (tx *Tx) envelope() logwriter.Envelope {
	c := tx.c
	e := logwriter.Envelope{Flag: tx.flag, Time: c.Log.Now, Cells: &tx.Raw, Slack: tx.Slack}
	if c.options.Slack {
		if e.Slack == nil {
			e.Slack = c.stale
		}
		c.stale = tx.Raw.Bytes()
		c.stale = c.stale[:min(len(c.stale), 256)]
	}
	return e
}

func (tx *Tx) identity() logwriter.Txn {
	return logwriter.Txn{Descriptor: uint32(tx.c.Log.Seq()), Start: tx.c.Log.Now, Server: tx.c.Log.Leader}
}

// Commit logs the transaction, in fragments if it is large. The commit point stays.
func (tx *Tx) Commit() {
	tx.c.tick()
	tx.c.do(func() error { return errorOf(tx.c.Log.Transact(tx.envelope())) })
	tx.Load()
}

// Load changes the tables and logs nothing, as a bulk load does, or the time before an
// old cluster's log.
func (tx *Tx) Load() { tx.c.model.apply(tx.changes) }

// Doom commits all before, and logs the transaction above the commit point. Any later
// write but another Doom or a Tear brings a failover first, so it never takes effect.
func (tx *Tx) Doom() {
	c := tx.c
	c.Commit()
	c.doomed = true
	c.Advance(c.options.Tick)
	c.do(func() error { return errorOf(c.Log.Transact(tx.envelope())) })
}

// Tear leaves the first n bytes of the transaction's batch, for the next write to replace.
func (tx *Tx) Tear(n int) {
	tx.c.Commit()
	tx.c.do(func() error { return tx.c.Log.Tear(n, tx.envelope().Record()) })
}

// Abandon logs all but the last of the transaction's fragments, of which it makes three.
func (tx *Tx) Abandon() {
	e := tx.envelope()
	fragments := tx.identity().Fragments(e, len(e.Record().Payload)/3+1)
	tx.c.write(fragments[:len(fragments)-1]...)
}

// Prepared is a two-phase transaction that this group coordinates.
type Prepared struct {
	ID logwriter.Txn
	tx *Tx
}

// Prepare logs the first phase. There can be no freeze until it is settled.
func (tx *Tx) Prepare() Prepared {
	p := Prepared{tx.identity(), tx}
	tx.c.write(p.ID.Prepare(true, 0, tx.envelope()))
	tx.c.prepared++
	return p
}

// Commit logs the decision, and then the record at which the cells take effect.
func (p Prepared) Commit() {
	p.decide(true)
	p.tx.c.write(p.ID.Commit(p.tx.c.Log.Now, 0, 0))
	p.tx.Load()
}

// Rollback logs the decision, and discards the cells.
func (p Prepared) Rollback() {
	p.decide(false)
	p.tx.c.write(p.ID.Rollback())
}

func (p Prepared) decide(commit bool) {
	c := p.tx.c
	c.write(logwriter.Envelope{Time: c.Log.Now, Cells: p.ID.Decision(commit)}.Record())
	c.prepared--
}
