package yaobase

import (
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

// YaoBase takes 1.9 MB of log in a transaction, and 1 MB in a statement is safe with any server.
const (
	// pieceSize is what a transaction is meant to write. slack is how much more it may write
	// to replace whole rows where it could update some columns, one row at a time.
	pieceSize, slack = 512 << 10, 512 << 10
	// statementSize ends a statement, after the row that reaches it.
	statementSize = 256 << 10
	largestRow    = 1_800_000
)

// replacer gathers rows into REPLACE statements.
type replacer struct {
	table   *table
	columns []int
	head    string
	open    []byte
	done    []string
	// size is what the gathered rows take in the log.
	size int
}

func newReplacer(t *table) *replacer {
	columns := t.every()
	return &replacer{table: t, columns: columns, head: "REPLACE INTO " + t.ident + " (" + list(columns, t.name) + ") VALUES "}
}

func (r *replacer) add(fields []string) (err error) {
	t := r.table
	if len(fields) != len(r.columns) {
		return t.damaged("a row")
	}
	size := t.logSize(fields)
	if size > largestRow && t.values.Dialect == sqlserver.YaoBase {
		return fault.New(fault.NotRestorable, "table %q has a row that is larger than one of YaoBase's transactions; restore --into MariaDB, or use `tidemark export`", t.Name)
	}
	if len(r.open) == 0 {
		r.open = append(r.open, r.head...)
	} else {
		r.open = append(r.open, ',')
	}
	r.open, err = t.appendTuple(r.open, r.columns, fields)
	if r.size += size; len(r.open) >= statementSize {
		r.cut()
	}
	return err
}

func (r *replacer) cut() {
	if len(r.open) > 0 {
		r.done, r.open = append(r.done, string(r.open)), r.open[:0]
	}
}

// take returns the statements, and starts over.
func (r *replacer) take() []string {
	r.cut()
	statements := r.done
	r.done, r.size = nil, 0
	return statements
}
