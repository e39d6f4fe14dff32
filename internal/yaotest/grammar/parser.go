package grammar

import (
	"fmt"
	"slices"
	"strings"
)

// parser descends through tokens. After its first error it sees only their end.
type parser struct {
	Statement
	mysql bool
	at    int
	err   error
}

func (p *parser) peek() Token {
	if p.err != nil || p.at >= len(p.Tokens) {
		return Token{}
	}
	return p.Tokens[p.at]
}

func (p *parser) fail(wanted string) {
	if p.err == nil {
		p.err = fmt.Errorf("%s is expected at token %d, %.40q", wanted, p.at+1, p.peek().Text)
	}
}

// accept passes over keywords or symbols, given with spaces between, if they all come next.
func (p *parser) accept(words string) bool {
	start := p.at
	for word := range strings.SplitSeq(words, " ") {
		if !p.peek().Is(word) {
			p.at = start
			return false
		}
		p.at++
	}
	return true
}

// oneOf accepts the first that fits, and returns it or "".
func (p *parser) oneOf(choices ...string) string {
	if at := slices.IndexFunc(choices, p.accept); at >= 0 {
		return choices[at]
	}
	return ""
}

func (p *parser) expect(choices ...string) string {
	choice := p.oneOf(choices...)
	if choice == "" {
		p.fail(strings.Join(choices, " or "))
	}
	return choice
}

func (p *parser) take(kind Kind, what string) string {
	t := p.peek()
	if t.Kind != kind {
		p.fail(what)
	}
	p.at++
	return t.Text
}

// series parses items with commas between, and counts them.
func (p *parser) series(item func()) (n int) {
	for n = 1; ; n++ {
		if item(); !p.accept(",") {
			return n
		}
	}
}

func (p *parser) enclosed(item func()) int {
	p.expect("(")
	n := p.series(item)
	p.expect(")")
	return n
}

var reserved = strings.Fields(`ADD ALL ALTER AND AS BY COLUMN CREATE DATABASE DATE DEFAULT DELETE DISTINCT DROP EXISTS FOR FROM GRANT GROUP HAVING
	IF IN INDEX INSERT INTO IS JOIN KEY LIKE LIMIT NOT NULL ON OR ORDER PRIMARY REPLACE SELECT SET TABLE TIME TIMESTAMP TO UNION UPDATE USER VALUES WHERE`)

func (p *parser) name() string {
	if t := p.peek(); t.Kind == Word && !slices.Contains(reserved, strings.ToUpper(t.Text)) {
		return strings.ToLower(p.take(Word, ""))
	}
	return p.take(Name, "a name")
}

func (p *parser) names() (names []string) {
	p.enclosed(func() { names = append(names, p.name()) })
	return names
}

func (p *parser) table() {
	if p.Database, p.Table = "", p.name(); p.accept(".") {
		p.Database, p.Table = p.Table, p.name()
	}
	if !p.mysql && strings.EqualFold(p.Database, "information_schema") {
		p.fail("a table that YaoBase has")
	}
}

func (p *parser) parse() error {
	p.Form = p.expect("SELECT", "REPLACE", "INSERT", "UPDATE", "DELETE", "BEGIN", "COMMIT", "ROLLBACK", "TRUNCATE TABLE", "USING DATABASE",
		"CREATE DATABASE", "DROP DATABASE", "CREATE TABLE", "ALTER TABLE", "DROP TABLE", "RENAME TABLE", "CREATE INDEX", "DROP INDEX",
		"GRANT", "REVOKE", "SHOW", "DESCRIBE", "SET")
	switch p.Form {
	case "SELECT":
		p.query()
	case "REPLACE", "INSERT":
		p.insert()
	case "UPDATE":
		p.table()
		p.expect("SET")
		p.series(func() {
			p.assigned = append(p.assigned, p.name())
			p.expect("=")
			p.expression()
		})
		p.byKey()
	case "DELETE":
		p.expect("FROM")
		p.table()
		p.byKey()
	case "SHOW":
		if p.oneOf("DATABASES", "TABLES", "TABLE RULES", "PARTITION GROUPS") == "" {
			p.expect("CREATE TABLE", "CREATE VIEW", "CREATE INDEX ON", "COLUMNS FROM", "INDEX ON")
			p.table()
		}
	case "SET":
		if !p.mysql {
			p.at--
			p.fail("another statement")
		}
		p.series(func() {
			p.name()
			p.expect("=")
			p.expression()
		})
	case "GRANT", "REVOKE":
		p.grant()
	default:
		p.define()
	}
	if p.at != len(p.Tokens) {
		p.fail("the end")
	}
	return p.err
}

func (p *parser) insert() {
	p.expect("INTO")
	p.table()
	p.listed = p.names()
	p.expect("VALUES")
	p.series(func() {
		if p.enclosed(p.value) != len(p.listed) {
			p.fail("a value for each column")
		}
	})
}

func (p *parser) byKey() {
	for p.expect("WHERE"); ; {
		p.pinned = append(p.pinned, p.name())
		p.expect("=")
		if p.value(); !p.accept("AND") {
			return
		}
	}
}

func (p *parser) query() {
	if hint := p.peek(); hint.Kind == Hint && strings.TrimSpace(hint.Text) == "READ_CONSISTENCY(STRONG)" {
		p.at++
	}
	if !p.accept("*") {
		p.series(p.expression)
	}
	if !p.accept("FROM") {
		return
	}
	if p.table(); p.accept("WHERE") {
		p.expression()
	}
	if p.accept("ORDER BY") {
		p.series(func() {
			p.name()
			p.oneOf("ASC", "DESC")
		})
	}
	if p.accept("LIMIT") {
		p.take(Integer, "a count")
	}
	p.accept("FOR UPDATE")
}
