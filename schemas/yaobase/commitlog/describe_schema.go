package commitlog

import "github.com/tidemark-backup/tidemark/schemas/yaobase"

type freezeView struct {
	Format int      `json:"format"`
	Active [3]int64 `json:"active"`
	Frozen [3]int64 `json:"frozen"`
	File   int64    `json:"new_file"`
	Time   int64    `json:"time_us"`
	Flags  int64    `json:"op_flag"`
}

type schemaView struct {
	Version     int64        `json:"version"`
	MaxTableID  int64        `json:"max_table_id"`
	App         string       `json:"app"`
	TableTotal  int64        `json:"table_total"`
	ColumnTotal int64        `json:"column_total"`
	TableRange  [2]int64     `json:"table_range"`
	ColumnRange [2]int64     `json:"column_range"`
	Tables      []tableView  `json:"tables"`
	Columns     []columnView `json:"columns"`
}

type deltaView struct {
	Refresh bool        `json:"refresh"`
	From    int64       `json:"from"`
	To      int64       `json:"to"`
	Drop    []int64     `json:"drop"`
	Add     []tableView `json:"add"`
}

type tableView struct {
	ID            int64        `json:"id"`
	Database      *string      `json:"database,omitzero"`
	Name          string       `json:"name"`
	MaxColumnID   int32        `json:"max_column_id"`
	SchemaVersion int64        `json:"schema_version"`
	Kind          yaobase.Kind `json:"kind"`
	IndexOf       int64        `json:"index_of"`
	IndexStatus   int32        `json:"index_status"`
	ViewSQL       string       `json:"view_sql,omitzero"`
	Key           []int32      `json:"key,omitzero"`
	Columns       []columnView `json:"columns,omitzero"`
}

type columnView struct {
	Table       *int64       `json:"table,omitzero"`
	ID          int32        `json:"id"`
	Name        string       `json:"name"`
	Type        yaobase.Type `json:"type"`
	Size        int64        `json:"size"`
	Precision   *uint8       `json:"precision,omitzero"`
	Scale       *uint8       `json:"scale,omitzero"`
	Nullable    bool         `json:"nullable"`
	KeyPosition *int64       `json:"key_pos,omitzero"`
	Default     *string      `json:"default,omitzero"`
}

func viewFreeze(f Freeze) *freezeView {
	parts := func(v Version) [3]int64 { return [3]int64{v.Major, int64(v.FirstMinor), int64(v.LastMinor)} }
	return &freezeView{freezeFormat, parts(f.Active), parts(f.Frozen), f.File, f.Time, f.Flags}
}

func viewSnapshot(s *snapshot) *schemaView {
	view := &schemaView{s.version, s.maxTableID, s.app, s.tableTotal, s.columnTotal, s.tableRange, s.columnRange, []tableView{}, []columnView{}}
	for i := range s.tables {
		t := viewTable(&s.tables[i])
		t.Key = append([]int32{}, s.tables[i].Key...)
		view.Tables = append(view.Tables, t)
	}
	for _, column := range s.columns {
		c := viewColumn(column.Column)
		c.Table = new(column.table)
		view.Columns = append(view.Columns, c)
	}
	return view
}

func viewDelta(d *Delta) *deltaView {
	view := &deltaView{From: d.From, To: d.To, Drop: append([]int64{}, d.Drop...), Add: []tableView{}}
	for _, logged := range d.logged {
		t := viewTable(&logged.Table)
		t.Database, t.Columns = new(logged.Database), []columnView{}
		for i, column := range logged.Columns {
			c := viewColumn(column)
			c.KeyPosition = &logged.keyPositions[i]
			t.Columns = append(t.Columns, c)
		}
		view.Add = append(view.Add, t)
	}
	return view
}

func viewTable(t *yaobase.Table) tableView {
	return tableView{
		ID: t.ID, Name: t.Name, MaxColumnID: t.MaxColumnID, SchemaVersion: t.SchemaVersion,
		Kind: t.Kind, IndexOf: t.IndexOf, IndexStatus: t.IndexStatus, ViewSQL: t.ViewSQL,
	}
}

func viewColumn(c yaobase.Column) columnView {
	view := columnView{ID: c.ID, Name: c.Name, Type: c.Type, Size: c.Size, Nullable: c.Nullable, Default: c.Default}
	if c.Type == yaobase.Decimal {
		view.Precision, view.Scale = &c.Precision, &c.Scale
	}
	return view
}
