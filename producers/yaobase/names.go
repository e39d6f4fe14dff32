package yaobase

import (
	"bytes"
	"encoding/hex"

	"github.com/tidemark-backup/tidemark/producers"
	yb "github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/commitlog"
)

const hexMark = `\x`

// spell returns a name as it is if it is text, and else as \x and hex. YaoBase has no
// character sets, and JSON would make one name of many. Different names stay different.
func spell(name []byte) []byte {
	if producers.IsText(name) && !bytes.HasPrefix(name, []byte(hexMark)) {
		return name
	}
	return hex.AppendEncode([]byte(hexMark), name)
}

// spellNames is for an event that has just been decoded, whose tables nobody has seen yet.
func spellNames(e *commitlog.Event) {
	if e.Schema != nil {
		for _, t := range e.Schema.Tables {
			spellTable(t)
		}
	} else if e.Delta != nil {
		for _, t := range e.Delta.Add {
			spellTable(t)
		}
	}
}

func spellTable(t *yb.Table) {
	texts := []*string{&t.Database, &t.Name, &t.Expiry, &t.ViewSQL}
	for i := range t.Columns {
		c := &t.Columns[i]
		if texts = append(texts, &c.Name); c.Default != nil && !producers.IsText([]byte(*c.Default)) {
			c.Default = nil
		}
	}
	for _, text := range texts {
		*text = string(spell([]byte(*text)))
	}
}
