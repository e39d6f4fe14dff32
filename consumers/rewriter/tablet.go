package rewriter

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
)

// Tablet returns a baseline's rows with the columns that their table has gained or
// lost since. If there are none, it returns rows itself.
func Tablet(shape *schemas.Shape, rows io.Reader) io.Reader {
	had, wanted := shape.Was.Stored(), shape.Becomes.Working()
	if slices.EqualFunc(had, wanted, func(x, y schemas.Column) bool { return x.ID == y.ID }) {
		return rows
	}
	return &reshaper{in: bufio.NewReaderSize(rows, 64<<10), width: len(had), picks: picks(wanted, had)}
}

type reshaper struct {
	in     *bufio.Reader
	width  int
	picks  []pick
	fields [][]byte
	out    bytes.Buffer
}

func (r *reshaper) Read(p []byte) (int, error) {
	for r.out.Len() < len(p) {
		line, err := r.in.ReadBytes('\n')
		if errors.Is(err, io.EOF) && len(line) == 0 {
			break
		} else if err != nil {
			return 0, err
		}
		r.fields = slices.AppendSeq(r.fields[:0], bytes.SplitSeq(line[:len(line)-1], []byte{'\t'}))
		if len(r.fields) != max(r.width, 1) {
			return 0, fault.New(fault.Damage, "a tablet's row does not have its table's columns; run `tidemark check`")
		}
		out := r.out.AvailableBuffer()
		for i, pick := range r.picks {
			if i > 0 {
				out = append(out, '\t')
			}
			if pick.at < 0 {
				out = row.AppendField(out, pick.fill)
			} else {
				out = append(out, r.fields[pick.at]...)
			}
		}
		r.out.Write(append(out, '\n'))
	}
	return r.out.Read(p)
}
