package cluster

import (
	"encoding/json"
	"maps"
	"slices"
	"time"
)

// Moment is a committed place in the log, and the cluster as it was there.
type Moment struct {
	// Time is later than all up to Seq, and earlier than the heartbeat that follows.
	Time time.Time
	Seq  int64
	// File is the log file that was being written.
	File  int64
	model model
}

// Moment commits, and marks the present. It takes time and memory for each row.
func (c *Cluster) Moment() Moment {
	c.Heartbeat()
	m := Moment{Time: time.UnixMicro(c.latest + 1).UTC(), Seq: c.Log.Seq() - 1, model: c.model.clone()}
	m.File, _ = c.Log.Position()
	c.Log.Now = c.latest + 2
	c.Heartbeat()
	c.Commit()
	return m
}

// At is the time as a command takes it.
func (m Moment) At() string { return m.Time.Format(instantLayout) }

// Row is a line of an export.
type Row struct {
	Database string             `json:"database"`
	Table    string             `json:"table"`
	Values   map[string]*string `json:"row"`
}

// String is JSON with the columns in order of name, so equal rows give equal text.
func (r Row) String() string {
	text, _ := json.Marshal(r) // Nothing in it can fail to encode.
	return string(text)
}

// Rows returns a database's rows, by table id and key.
func (m Moment) Rows(database string) (rows []Row) {
	for _, id := range slices.Sorted(maps.Keys(m.model.rows)) {
		t := m.model.schema.Tables[id]
		if t.Database != database {
			continue
		}
		for _, r := range m.model.sorted(id) {
			values := map[string]*string{}
			for _, c := range t.Columns {
				values[c.Name] = text(c, r.value(t, c.ID))
			}
			rows = append(rows, Row{database, t.Name, values})
		}
	}
	return rows
}

// RowsWhere returns one tenant's rows of the tables that have its column.
func (m Moment) RowsWhere(database, column, tenant string) []Row {
	return slices.DeleteFunc(m.Rows(database), func(r Row) bool { return r.Values[column] == nil || *r.Values[column] != tenant })
}
