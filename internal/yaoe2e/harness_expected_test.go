package yaoe2e

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/samples"
)

// logged is a line of a sample's expected.jsonl.
type logged struct {
	Seq       int64
	Cmd       int
	Committed bool
	Cells     []loggedCell
	Txn       loggedTxn
	Schema    *struct {
		Tables []struct {
			ID      int64
			Name    string
			IndexOf int64 `json:"index_of"`
			Key     []int
		}
		Columns []struct {
			Table int64
			ID    int
			Name  string
		}
	}
}

type loggedTxn struct {
	Start      int64 `json:"start_us"`
	Descriptor int64
	Server     struct {
		IP   string
		Port int
	}
}

type loggedCell struct {
	Table  int64
	Key    []loggedValue
	Op     string
	Column int
	Value  loggedValue
}

type loggedValue struct {
	T, V, Hex, Text string
	Add             bool
}

func (v loggedValue) text(t *testing.T) *string {
	t.Helper()
	switch v.T {
	case "", "null":
		return nil
	case "int", "int32":
		return &v.V
	case "decimal":
		return &v.Text
	case "varchar":
		data, err := hex.DecodeString(v.Hex)
		must(t, err)
		return new(string(data))
	case "timestamp":
		n, err := strconv.ParseInt(v.V, 10, 64)
		must(t, err)
		return new(cluster.Moment{Time: time.UnixMicro(n).UTC()}.At())
	}
	t.Fatalf("the test cannot spell a %s", v.T)
	return nil
}

func decodeLines[T any](t *testing.T, path ...string) []T {
	t.Helper()
	lines := samples.Lines(t, filepath.Join(path...))
	all := make([]T, len(lines))
	for i, line := range lines {
		must(t, json.Unmarshal(line, &all[i]))
	}
	return all
}

// stateRow is a line of a sample's state.jsonl.
type stateRow struct {
	Table   int64
	Key     []loggedValue
	Columns map[int]loggedValue
}

// byTenant shapes rows by the sample's last snapshot, which no delta follows. So it
// leaves out dropped tables and columns.
func byTenant(t *testing.T, dir string, state []stateRow) map[string][]cluster.Row {
	t.Helper()
	var last logged
	for _, record := range decodeLines[logged](t, dir, "expected.jsonl") {
		if record.Schema != nil {
			last = record
		}
	}
	rows := map[string][]cluster.Row{}
	for _, table := range last.Schema.Tables {
		database, name, ok := strings.Cut(table.Name, ".")
		if !ok || table.IndexOf != -1 {
			continue
		}
		rows[database] = slices.Clip(rows[database])
		for _, r := range state {
			if r.Table != table.ID {
				continue
			}
			values := map[string]*string{}
			for _, c := range last.Schema.Columns {
				if at := slices.Index(table.Key, c.ID); c.Table == table.ID && at >= 0 {
					values[c.Name] = r.Key[at].text(t)
				} else if c.Table == table.ID {
					values[c.Name] = r.Columns[c.ID].text(t)
				}
			}
			rows[database] = append(rows[database], cluster.Row{Database: database, Table: name, Values: values})
		}
	}
	return rows
}

// committedState applies the committed cells of a sample that has no state.jsonl.
func committedState(t *testing.T, dir string) []stateRow {
	t.Helper()
	state := map[string]stateRow{}
	for _, record := range decodeLines[logged](t, dir, "expected.jsonl") {
		for _, c := range record.Cells {
			id := fmt.Sprint(c.Table, c.Key)
			switch {
			case !record.Committed:
				continue
			case c.Op == "delete_row":
				delete(state, id)
				continue
			case state[id].Columns == nil:
				state[id] = stateRow{c.Table, c.Key, map[int]loggedValue{}}
			}
			if c.Value.Add {
				old, _ := strconv.Atoi(state[id].Columns[c.Column].V) // None counts as 0.
				by, err := strconv.Atoi(c.Value.V)
				must(t, err)
				c.Value.V = strconv.Itoa(old + by)
			}
			state[id].Columns[c.Column] = c.Value
		}
	}
	return slices.Collect(maps.Values(state))
}
