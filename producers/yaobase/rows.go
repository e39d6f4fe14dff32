package yaobase

import (
	"bytes"
	"io"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
	yb "github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

// TabletFormat is the format of a tablet that is an SSTable, byte for byte.
const TabletFormat = "sst"

// DecodeTablet writes a stored SSTable's rows as lines of package row.
func DecodeTablet(c *schemas.Catalog, table int64, name string, file io.ReaderAt, size int64, to io.Writer) error {
	t, err := yb.Defined(c, table)
	if err != nil {
		return err
	}
	f, err := sstable.Open(name, file, size)
	if err != nil {
		return err
	}
	var out bytes.Buffer
	err = eachLine(name, f, t, nil, func(line []byte) (err error) {
		if out.Write(line); out.Len() >= 64<<10 {
			_, err = out.WriteTo(to)
		}
		return err
	})
	if err == nil {
		_, err = out.WriteTo(to)
	}
	return err
}

// eachLine visits each row's line, with the newline, unless wanted is set and rejects its key.
// A file that was carried over from an older version lacks the columns added since, and has
// those dropped.
func eachLine(name string, f *sstable.File, t *yb.Table, wanted func(key []yb.Value) bool, visit func(line []byte) error) error {
	if err := checkKey(name, f, t); err != nil {
		return err
	}
	columns := slices.DeleteFunc(slices.Clone(t.Columns), func(c yb.Column) bool { return c.Derived() })
	places := make([]int, len(columns))
	for i, c := range columns {
		places[i] = placeOf(f, c.ID)
	}
	var line, text []byte
	rows := f.Rows()
	for rows.Next() {
		values := rows.Values()
		if line = line[:0]; wanted != nil && !wanted(values[:f.KeyLength]) {
			continue
		}
		for i, at := range places {
			var err error
			if at < 0 || values[at].Type == yb.Null {
				line = append(line, row.Null...)
			} else if text, err = columns[i].AppendText(text[:0], &values[at], at < f.KeyLength); err != nil {
				return fault.New(fault.NotRestorable, "%s: column %q of table %q holds a value that its type cannot have; correct that row, and use a later baseline", name, columns[i].Name, t.Name)
			} else {
				line = row.AppendField(line, schemas.Value{Data: text})
			}
			line = append(line, '\t')
		}
		line[len(line)-1] = '\n'
		if err := visit(line); err != nil {
			return err
		}
	}
	return rows.Err()
}

func placeOf(f *sstable.File, column int32) int {
	return slices.IndexFunc(f.Columns, func(c sstable.Column) bool { return c.ID == column })
}

// checkKey catches a file of another cluster's table with the same id.
func checkKey(name string, f *sstable.File, t *yb.Table) error {
	if !slices.EqualFunc(f.Columns[:f.KeyLength], t.Key, func(c sstable.Column, id int32) bool {
		defined := t.Column(id)
		return c.ID == id && defined != nil && defined.Type == c.Type && !defined.Derived()
	}) {
		return fault.New(fault.Damage, "%s: its key is not the one that the log gives table %q; check that log_dirs and data_dirs are of one cluster", name, t.Name)
	}
	return nil
}
