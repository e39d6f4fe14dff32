package postgres

import (
	"regexp"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
)

var (
	bodyQuote = regexp.MustCompile(`\nAS (\$[a-z]+\$)`)
	pathLine  = regexp.MustCompile(`\n SET search_path TO [^\n]*`)
	mention   = regexp.MustCompile(`(?:"(?:[^"\n]|"")*"|[\pL_][\pL\pN_$]*)(?:\s*\.\s*(?:"(?:[^"\n]|"")*"|[\pL_][\pL\pN_$]*))?`)
	dynamic   = regexp.MustCompile(`(?i)\bexecute\b|reg(class|proc|type)|set_config|search_path`)
)

// Define returns the statement that builds an object in a standby. A routine that only
// reads, and names the tenant, is made to read the standby: generated columns, indexes
// and materialized views would else be computed from live data. If it may put the name
// together as it runs, it stays a stand-in that raises an error.
func (r *Requalifier) Define(o *schemas.Object) string {
	if r == nil && o.Body != "" {
		return o.Body
	}
	at := bodyQuote.FindStringIndex(o.Body)
	if at == nil {
		return r.Apply(o.Definition)
	}
	tenant, loose := unquote(r.from), false
	body := mention.ReplaceAllStringFunc(o.Body[at[1]:], func(word string) string {
		schema, name, qualified := cutName(word)
		if unquote(schema) != tenant {
			return word
		}
		if loose = loose || !qualified; r.own[r.from+"."+name] || r.own[r.from+"."+unquote(name)] {
			return r.to + "." + name
		}
		return word
	})
	if loose && dynamic.MatchString(body) {
		return r.Apply(o.Definition)
	}
	// The tenant stays on the path behind the standby, for what the standby has no copy of.
	head := pathLine.ReplaceAllStringFunc(r.Apply(o.Body[:at[0]]), func(line string) string {
		return strings.Replace(line, Literal(tenant), Literal(unquote(r.to))+", "+Literal(tenant), 1)
	})
	return head + o.Body[at[0]:at[1]] + body
}

// cutName splits a name, which may be quoted, from the one after its dot.
func cutName(word string) (first, second string, ok bool) {
	quoted := false
	for i, c := range word {
		if quoted = quoted != (c == '"'); c == '.' && !quoted {
			return strings.TrimSpace(word[:i]), strings.TrimSpace(word[i+1:]), true
		}
	}
	return word, "", false
}

func unquote(name string) string {
	if len(name) > 1 && name[0] == '"' {
		return strings.ReplaceAll(name[1:len(name)-1], `""`, `"`)
	}
	return strings.ToLower(name)
}
