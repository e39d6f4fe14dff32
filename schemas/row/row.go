// Package row is the text form of a stored row: one line of tab-separated
// fields with backslash escapes, byte for byte what PostgreSQL's COPY writes.
package row

import (
	"bytes"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
)

// Fields that stand for no value. No value escapes to either, since a value's
// backslashes are doubled. Unchanged is never stored.
const (
	Null      = `\N`
	Unchanged = `\U`
)

const raw, letters = "\\\b\f\n\r\t\v", `\bfnrtv`

var escapes = func() (table [256]byte) {
	for i := range len(raw) {
		table[raw[i]] = letters[i]
	}
	return table
}()

// AppendField appends one value, which must not be an increment.
func AppendField(dst []byte, v schemas.Value) []byte {
	switch v.Kind {
	case schemas.Null:
		return append(dst, Null...)
	case schemas.Unchanged:
		return append(dst, Unchanged...)
	}
	from := 0
	for i, c := range v.Data {
		if e := escapes[c]; e != 0 {
			dst = append(append(dst, v.Data[from:i]...), '\\', e)
			from = i + 1
		}
	}
	return append(dst, v.Data[from:]...)
}

// Text returns a field's value, or false for Null and Unchanged.
func Text(field string) (string, bool) {
	if field == Null || field == Unchanged {
		return "", false
	}
	if !strings.Contains(field, `\`) {
		return field, true
	}
	text := make([]byte, 0, len(field))
	for i := 0; i < len(field); i++ {
		c := field[i]
		if c == '\\' && i+1 < len(field) {
			i++
			c = field[i]
			if at := strings.IndexByte(letters, c); at >= 0 {
				c = raw[at]
			}
		}
		text = append(text, c)
	}
	return string(text), true
}

// Lines is a writer that cuts what it is given into lines.
type Lines struct {
	// Visit gets each line without its newline, valid only during the call.
	Visit func(line []byte) error
	open  []byte
}

// Write implements io.Writer.
func (l *Lines) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		line, after, whole := bytes.Cut(rest, []byte{'\n'})
		if !whole {
			l.open = append(l.open, line...)
			break
		}
		if len(l.open) > 0 {
			line = append(l.open, line...)
			l.open = line[:0]
		}
		if err := l.Visit(line); err != nil {
			return 0, err
		}
		rest = after
	}
	return len(p), nil
}

// Digester returns a writer that adds every line to d.
func Digester(d *schemas.Digest) *Lines {
	return &Lines{Visit: func(line []byte) error {
		d.Add(line)
		return nil
	}}
}
