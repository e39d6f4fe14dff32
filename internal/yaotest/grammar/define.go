package grammar

import (
	"slices"
	"strconv"
	"strings"
)

const longestDatabase = 15

// define parses DDL after its Form. BEGIN, COMMIT and ROLLBACK have no more to them.
func (p *parser) define() {
	switch p.Form {
	case "CREATE DATABASE", "DROP DATABASE", "USING DATABASE":
		if p.Database = p.name(); len(p.Database) > longestDatabase {
			p.fail("a shorter name")
		}
	case "CREATE TABLE":
		p.createTable()
	case "ALTER TABLE":
		p.table()
		p.series(p.alteration)
	case "DROP TABLE":
		p.accept("IF EXISTS")
		p.table()
	case "TRUNCATE TABLE", "DESCRIBE":
		p.table()
	case "RENAME TABLE":
		p.table()
		database, table := p.Database, p.Table
		p.expect("TO")
		if p.table(); p.Database != database {
			p.fail("the same database")
		}
		p.Table = table
	case "CREATE INDEX", "DROP INDEX":
		p.name()
		p.expect("ON")
		if p.table(); p.Form == "CREATE INDEX" {
			if p.indexed(); p.accept("STORING") {
				p.names()
			}
		}
	}
}

func (p *parser) indexed() (names []string) {
	p.enclosed(func() {
		if names = append(names, p.name()); p.mysql && p.peek().Is("(") {
			p.enclosed(func() { p.take(Integer, "a length") })
		}
	})
	return names
}

func (p *parser) createTable() {
	p.accept("IF NOT EXISTS")
	p.table()
	p.enclosed(func() {
		switch {
		case p.accept("PRIMARY KEY"):
			p.Key = p.names()
		case p.mysql && p.accept("UNIQUE KEY"):
			p.names()
		case p.mysql && p.accept("KEY"): // It stands for a primary key that would be too long.
			p.name()
			p.Key = p.indexed()
		default:
			if c, computed := p.column(); !computed {
				p.Columns = append(p.Columns, c)
			}
		}
	})
	if len(p.Key) == 0 {
		p.fail("a primary key")
	}
	for p.mysql && p.oneOf("ENGINE =", "ROW_FORMAT =", "COMMENT =") != "" {
		p.at++
	}
}

func (p *parser) column() (c Column, computed bool) {
	c.Name = p.name()
	if p.columnType(&c); p.mysql && p.accept("AS") {
		for p.peek().Kind != end && !p.accept("STORED INVISIBLE") {
			p.at++
		}
		return c, true
	}
	for {
		switch p.oneOf("NOT NULL", "NULL", "DEFAULT") {
		case "":
			return c, false
		case "NOT NULL":
			c.NotNull = true
		case "DEFAULT":
			p.value()
		}
	}
}

// sizes says how many numbers may follow each type.
var sizes = map[string][]int{
	"TINYINT": {0}, "SMALLINT": {0}, "MEDIUMINT": {0}, "INT": {0}, "INTEGER": {0}, "BIGINT": {0}, "BOOL": {0}, "BOOLEAN": {0},
	"FLOAT": {0, 1}, "REAL": {0}, "DOUBLE": {0}, "DECIMAL": {1, 2}, "CHAR": {0, 1}, "BINARY": {0, 1}, "VARCHAR": {1}, "VARBINARY": {1},
	"DATE": {0}, "TIME": {0, 1}, "DATETIME": {0}, "TIMESTAMP": {0, 1}, "CREATETIME": {0}, "MODIFYTIME": {0},
}

func (p *parser) columnType(c *Column) {
	if c.Type = strings.ToUpper(p.take(Word, "a type")); p.peek().Is("(") {
		p.enclosed(func() {
			n, _ := strconv.Atoi(p.take(Integer, "a size"))
			c.Sizes = append(c.Sizes, n)
		})
	}
	if !slices.Contains(sizes[c.Type], len(c.Sizes)) && (!p.mysql || c.Type != "MEDIUMBLOB" && c.Type != "DATETIME") {
		p.fail("a type that YaoBase has, and not " + c.Type + ",")
	}
}

func (p *parser) alteration() {
	action := p.expect("ADD", "DROP", "ALTER")
	switch p.accept("COLUMN"); action {
	case "ADD":
		c, _ := p.column()
		p.listed = append(p.listed, c.Name)
	case "DROP":
		p.dropped = append(p.dropped, p.name())
	default:
		if p.name(); p.expect("SET NOT NULL", "DROP NOT NULL", "SET DEFAULT", "DROP DEFAULT") == "SET DEFAULT" {
			p.value()
		}
	}
}

func (p *parser) grant() {
	p.series(func() {
		for p.mysql && p.peek().Kind == Word && !p.peek().Is("ON") {
			p.at++
		}
		if !p.mysql {
			p.expect("ALL PRIVILEGES", "ALTER", "CREATE", "DELETE", "DROP", "GRANT OPTION", "INSERT", "UPDATE", "SELECT", "REPLACE")
		}
	})
	p.expect("ON")
	p.Database = p.name()
	if p.expect("."); !p.accept("*") {
		p.Table = p.name()
	}
	p.expect(map[string]string{"GRANT": "TO", "REVOKE": "FROM"}[p.Form])
	if p.take(String, "a user"); p.mysql && p.accept("@") {
		p.take(String, "a host")
	}
}
