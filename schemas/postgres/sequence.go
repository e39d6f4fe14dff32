package postgres

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
)

// Sequence is where a sequence stands, as setval takes it.
type Sequence struct {
	Value  int64
	Called bool
}

func (s Sequence) String() string { return fmt.Sprintf("%d %t", s.Value, s.Called) }

// ParseSequence reads the form of String.
func ParseSequence(state string) (s Sequence, err error) {
	if _, err = fmt.Sscanf(state, "%d %t", &s.Value, &s.Called); err != nil {
		return s, fmt.Errorf("read a sequence's state: %w", err)
	}
	return s, nil
}

// ReadSequences fills in the state of a catalog's sequences. Sequences ignore
// snapshots, so the values are the present ones: never behind any row's.
func ReadSequences(ctx context.Context, tx pgx.Tx, c *schemas.Catalog) error {
	var batch pgx.Batch
	for i := range c.Objects {
		if o := &c.Objects[i]; o.Kind == SequenceKind {
			batch.Queue("SELECT last_value, is_called FROM " + o.Name).QueryRow(func(row pgx.Row) error {
				var s Sequence
				err := row.Scan(&s.Value, &s.Called)
				o.State = s.String()
				return err
			})
		}
	}
	return Explain(tx.SendBatch(ctx, &batch).Close())
}
