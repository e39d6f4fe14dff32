package postgres

import (
	"context"
	"crypto/subtle"
	"encoding/json"
	"errors"

	"github.com/jackc/pglogrepl"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// note is a message that our event trigger or our tap wrote into the log.
type note struct {
	Tenant string

	Beat   *beatNote
	Broken string

	Gap         string
	SinceOffset *int64 `json:"since_offset"`
	SinceTime   int64  `json:"since_time"`

	Change      *schemas.CatalogChange
	Description json.RawMessage
	// States are sequences', with a change or in a sample. Sampled marks the latter.
	States  map[string]string
	Sampled *int64

	// Rows are record literals of a table that is sent again.
	Table int64
	Rows  []string
}

type beatNote struct {
	Log string
	// Run and N tell the heartbeats of this tap from earlier ones.
	Run string
	N   int64
}

// note heeds a message only if it has this source's secret. Any other is another
// source's, or a forgery.
func (d *decoder) note(ctx context.Context, m *pglogrepl.LogicalDecodingMessage, sink producers.Sink) error {
	var signed struct{ Secret string }
	ours := m.Transactional && m.Prefix == "tidemark" && json.Unmarshal(m.Content, &signed) == nil &&
		subtle.ConstantTimeCompare([]byte(signed.Secret), []byte(d.secret)) == 1
	if !ours {
		return nil
	}
	var n note
	if json.Unmarshal(m.Content, &n) != nil {
		return &producers.BreakError{Reason: "the event trigger wrote a message that this version cannot read"}
	}
	if d.router.by == byDatabase {
		n.Tenant = d.router.database // It may have had another name when this was written.
	}
	switch {
	case n.Broken != "":
		return &producers.BreakError{Reason: n.Broken}
	case n.Beat != nil && n.Beat.Log != d.log:
		return errSetupChanged
	case n.Beat != nil:
		d.beat = n.Beat
		return nil
	case n.Gap != "":
		var since *schemas.Mark
		if n.SinceOffset != nil {
			since = &schemas.Mark{Position: schemas.Position{Offset: *n.SinceOffset}, Time: schemas.Time(n.SinceTime)}
		}
		return sink.Change(ctx, n.Tenant, schemas.NewGap(n.Gap, since))
	case n.Rows != nil:
		return d.resent(ctx, &n, sink)
	case n.Change != nil:
		if err := d.catalog(ctx, &n, sink); err != nil {
			return err
		}
	}
	if len(n.States) == 0 || n.Tenant == producers.Everyone {
		return nil
	}
	return sendDetail(ctx, sink, n.Tenant, schemas.OpSample, schemas.Sample{States: n.States, Since: (*schemas.Time)(n.Sampled)})
}

func sendDetail(ctx context.Context, sink producers.Sink, tenant string, op schemas.Op, detail any) error {
	data, err := json.Marshal(detail)
	if err != nil {
		return err
	}
	return sink.Change(ctx, tenant, &schemas.Change{Op: op, Detail: data})
}

func (d *decoder) catalog(ctx context.Context, n *note, sink producers.Sink) (err error) {
	change := n.Change
	if change.Tables, change.Objects, err = pg.ParseDescription(n.Description); err != nil {
		return err
	}
	for i := range change.Objects {
		o := &change.Objects[i]
		if o.State = n.States[o.ID]; o.Stage != schemas.StageDefine && o.Kind != pg.SequenceKind {
			change.Freed = append(change.Freed, o.Symbols...)
		}
	}
	d.described = map[int64]*relation{}
	for _, t := range change.Tables {
		r := &relation{schema: t.Schema, layout: pg.Layout(t.Layout), tenantAt: -1}
		for _, c := range t.Logged() {
			d.router.addColumn(r, c.Name, true)
		}
		d.described[t.ID] = r
	}
	return sendDetail(ctx, sink, n.Tenant, schemas.OpCatalog, change)
}

func (d *decoder) resent(ctx context.Context, n *note, sink producers.Sink) error {
	r := d.described[n.Table]
	if r == nil {
		return unreadable("rows of table %d, which it has not described", n.Table)
	}
	for _, literal := range n.Rows {
		values, err := parseRecord(literal, len(r.identity))
		if err != nil {
			return unreadable("a row of table %d: %v", n.Table, err)
		}
		if err := d.router.route(ctx, sink, r, &schemas.Change{Op: schemas.OpInsert, Table: n.Table, Layout: int32(r.layout), After: values}); err != nil {
			return err
		}
	}
	return nil
}

var errBadRecord = errors.New("it is not a record of the table's columns")

// parseRecord reads a composite value's text, in which an empty field is null.
func parseRecord(literal string, columns int) ([]schemas.Value, error) {
	if len(literal) < 2 || literal[0] != '(' || literal[len(literal)-1] != ')' {
		return nil, errBadRecord
	}
	values := make([]schemas.Value, 0, columns)
	data := make([]byte, 0, len(literal))
	start, quoted, null := 0, false, true
	for i := 1; i < len(literal) && columns > 0; i++ {
		switch c := literal[i]; {
		case quoted && i+1 < len(literal) && (c == '\\' || c == '"' && literal[i+1] == '"'):
			i++
			data = append(data, literal[i])
		case c == '"':
			quoted, null = !quoted, false
		case !quoted && (c == ',' || i == len(literal)-1):
			if values = append(values, schemas.Value{Data: data[start:]}); null {
				values[len(values)-1].Kind = schemas.Null
			}
			start, null = len(data), true
		default:
			data, null = append(data, c), false
		}
	}
	if len(values) != columns {
		return nil, errBadRecord
	}
	return values, nil
}
