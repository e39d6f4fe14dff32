package postgres

import (
	"regexp"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
)

// Requalifier moves definitions from a tenant's schema to another. It changes the
// names of the catalog's own objects and no others, so references to extensions
// and shared tables stand, even in the same schema. Routines' bodies and ordinary
// strings are left as they are. A nil Requalifier changes nothing.
type Requalifier struct {
	from, to string
	own      map[string]bool
}

// NewRequalifier takes both schemas' names as the server's quote_ident gives them.
func NewRequalifier(c *schemas.Catalog, from, to string) *Requalifier {
	r := &Requalifier{from: from, to: to, own: map[string]bool{}}
	for _, o := range c.Objects {
		for _, symbol := range o.Symbols {
			r.own[symbol] = true
		}
	}
	return r
}

const identifier = `(?:"(?:[^"]|"")*"|[A-Za-z_][\w$]*)`

var token = regexp.MustCompile(`\$[a-z]*\$|'(?:[^']|'')*'(?:::reg(?:class|type|proc|procedure|collation)\b)?|` +
	`(?i:SCHEMA (?:IF NOT EXISTS )?)` + identifier + `|` + identifier + `(?:\.` + identifier + `)?`)

// Apply rewrites one definition, name or type.
func (r *Requalifier) Apply(sql string) string {
	if r == nil {
		return sql
	}
	var out strings.Builder
	for {
		at := token.FindStringIndex(sql)
		if at == nil {
			return out.String() + sql
		}
		word, rest := sql[at[0]:at[1]], sql[at[1]:]
		out.WriteString(sql[:at[0]])
		switch {
		case word[0] == '$':
			body, after, closed := strings.Cut(rest, word)
			if closed {
				word, rest = word+body+word, after
			}
		case word[0] == '\'':
			if end := strings.LastIndexByte(word, '\''); end < len(word)-1 {
				name := r.Apply(strings.ReplaceAll(word[1:end], "''", "'"))
				word = "'" + strings.ReplaceAll(name, "'", "''") + word[end:]
			}
		case r.own[word]:
			word = r.to + strings.TrimPrefix(word, r.from)
		case !strings.HasPrefix(strings.ToUpper(word), "SCHEMA "):
		case strings.HasPrefix(rest, "."): // A column called schema, and its type.
			word, rest = word[:len("SCHEMA ")], word[len("SCHEMA "):]+rest
		case strings.HasSuffix(word, " "+r.from):
			word = strings.TrimSuffix(word, r.from) + r.to
		}
		out.WriteString(word)
		sql = rest
	}
}
