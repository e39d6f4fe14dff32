package sqlserver

import (
	"encoding/hex"
	"errors"
	"strings"
	"unicode/utf8"
)

var (
	// Only YaoBase reads backslashes in a name, and it ends one at a line's end.
	yaoBaseName = strings.NewReplacer(`"`, `""`, `\`, `\\`, "\n", `\n`)
	mysqlName   = strings.NewReplacer(`"`, `""`)
)

// Ident quotes a name, or the parts of a qualified one.
func (d Dialect) Ident(parts ...string) string {
	escape := mysqlName
	if d == YaoBase {
		escape = yaoBaseName
	}
	quoted := make([]string, len(parts))
	for i, part := range parts {
		quoted[i] = `"` + escape.Replace(part) + `"`
	}
	return strings.Join(quoted, ".")
}

// CheckIdent says why a database, table, column or index cannot have a name.
func (d Dialect) CheckIdent(name string) error {
	switch {
	case name == "" || strings.Contains(name, "\x00"):
		return errors.New("it is empty or has a zero byte")
	case d == YaoBase:
		return nil
	case !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return r > 0xFFFF }):
		return errors.New("MySQL takes only UTF-8 of up to three bytes a character")
	case utf8.RuneCountInString(name) > 64:
		return errors.New("MySQL takes only 64 characters")
	case strings.TrimRight(name, " \t\n\v\f\r") != name || strings.HasPrefix(name, "#mysql50#"):
		return errors.New("MySQL takes none that ends in a space or starts with #mysql50#")
	}
	return nil
}

// Literal quotes any bytes as a string.
func Literal(text string) string { return string(appendString(nil, text)) }

// appendString uses only the escapes that mean the same in both dialects. \0 does not.
func appendString(dst []byte, text string) []byte {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return r < ' ' && r != '\n' && r != '\r' && r != '\t' }) {
		return append(hex.AppendEncode(append(dst, "X'"...), []byte(text)), '\'')
	}
	dst = append(dst, '\'')
	for i := range len(text) {
		switch c := text[i]; c {
		case '\'', '\\':
			dst = append(dst, c, c)
		case '\n':
			dst = append(dst, `\n`...)
		case '\r':
			dst = append(dst, `\r`...)
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '\'')
}
