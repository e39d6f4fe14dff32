package schemas

// Catalog describes a tenant's schema at one position.
type Catalog struct {
	Engine string `json:"engine"`
	Tenant string `json:"tenant"`
	// Tables are the tables that hold rows, in order of name.
	Tables []Table `json:"tables"`
	// Objects are all that the engine's applier needs to build the schema.
	Objects []Object `json:"objects"`
	// Omitted names what the tenant has that a restore does not bring back.
	Omitted []string `json:"omitted,omitempty"`
}

// Table is what the engine-neutral code knows of a table.
type Table struct {
	ID      int64    `json:"id"`
	Name    string   `json:"name"`
	Columns []Column `json:"columns"`
	// Key holds the ids of the columns that identify a row. Without one, a row
	// is identified by all its values, and may occur more than once.
	Key    []int32 `json:"key,omitempty"`
	Layout int32   `json:"layout"`
}

// Column is one column of a table.
type Column struct {
	ID   int32  `json:"id"`
	Name string `json:"name"`
	Type string `json:"type"`
	// Generated columns are computed by the database. Rows are stored without them.
	Generated bool `json:"generated,omitempty"`
	// Unlogged columns have no value in the log.
	Unlogged bool `json:"unlogged,omitempty"`
	// Counter is the id of the Object that numbers this column's rows, if any.
	Counter string `json:"counter,omitempty"`
}

// Stored returns the columns that a stored row has, in order.
func (t *Table) Stored() []Column {
	var stored []Column
	for _, c := range t.Columns {
		if !c.Generated {
			stored = append(stored, c)
		}
	}
	return stored
}

// Stage says when in a restore an object is built.
type Stage string

// The stages, in order.
const (
	StageDefine  Stage = "define"  // before any row is loaded
	StageKey     Stage = "key"     // before the log is replayed
	StageIndex   Stage = "index"   // after that, in parallel
	StageFinish  Stage = "finish"  // last
	StagePromote Stage = "promote" // never in a standby: it would act on, or hold up, live data
)

// Object is one piece of a schema, in the engine's own terms.
type Object struct {
	// ID is stable across renames, and unique in the catalog.
	ID    string `json:"id"`
	Kind  string `json:"kind"`
	Name  string `json:"name"`
	Stage Stage  `json:"stage"`
	// Table is the id of the table that the object belongs to, or 0.
	Table int64 `json:"table,omitempty"`
	// Definition builds the object under any tenant name.
	Definition string `json:"definition"`
	// State is what changes without a change of schema: a sequence's value.
	State string `json:"state,omitempty"`
}

// Label names the object for people.
func (o *Object) Label() string { return o.Kind + " " + o.Name }
