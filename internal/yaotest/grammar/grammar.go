// Package grammar checks that statements stay inside what a YaoBase SqlServer takes. It
// knows the statements that YaoBase's specification lists, plain SELECT, and the forms
// for indexes and grants, and rejects all else. It shares no code with what it checks.
package grammar

import (
	"fmt"
	"slices"
	"strings"
	"sync"
)

// Checker checks the statements of one server, in order. It learns tables from their
// DDL, and then requires the whole key in each WHERE of a write and every column in each
// REPLACE. The zero value is ready, and is safe for concurrent use.
type Checker struct {
	// MySQL also lets pass what MySQL and MariaDB need: SET for a session, their column
	// types, keys and table options, hosts of accounts, more privileges, and their range
	// of times. Names then have no backslash escapes.
	MySQL bool

	mu     sync.Mutex
	tables map[[2]string]table
}

type table struct{ columns, key []string }

// Statement is a statement that passed.
type Statement struct {
	// Form is its first words, in capitals: REPLACE, CREATE TABLE, SHOW.
	Form   string
	Tokens []Token
	// Database and Table are what it acts on. Only a system table has no database.
	Database, Table string
	// Columns and Key are set for CREATE TABLE.
	Columns []Column
	Key     []string

	// listed are the columns of an INSERT or a REPLACE, or those that an ALTER adds.
	listed, dropped, assigned []string
	// pinned are the columns that a write's WHERE sets equal to a value.
	pinned []string
}

// Column is a column's definition.
type Column struct {
	// Type is in capitals, and Sizes are the numbers after it.
	Name, Type string
	Sizes      []int
	NotNull    bool
}

// CheckAll returns an error for the first of statements that Check rejects.
func (c *Checker) CheckAll(statements []string) error {
	for _, text := range statements {
		if _, err := c.Check(text); err != nil {
			return err
		}
	}
	return nil
}

// Check parses one statement.
func (c *Checker) Check(text string) (*Statement, error) {
	tokens, err := c.lex(text)
	p := &parser{Statement: Statement{Tokens: tokens}, mysql: c.MySQL}
	if err == nil {
		err = p.parse()
	}
	if err == nil {
		err = c.follow(&p.Statement)
	}
	if err != nil {
		return nil, fmt.Errorf("outside YaoBase's grammar: %w, in %.300q", err, text)
	}
	return &p.Statement, nil
}

func (c *Checker) follow(s *Statement) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	name := [2]string{s.Database, s.Table}
	t, known := c.tables[name]
	lacking := func(wanted, given []string) string {
		return strings.Join(slices.DeleteFunc(slices.Clone(wanted), func(c string) bool { return slices.Contains(given, c) }), ", ")
	}
	switch s.Form {
	case "CREATE TABLE":
		t = table{key: s.Key}
		for _, column := range s.Columns {
			if column.Type != "CREATETIME" && column.Type != "MODIFYTIME" {
				t.columns = append(t.columns, column.Name)
			}
		}
		if c.tables == nil {
			c.tables = map[[2]string]table{}
		}
		c.tables[name] = t
	case "ALTER TABLE":
		if known {
			t.columns = append(slices.DeleteFunc(t.columns, func(c string) bool { return slices.Contains(s.dropped, c) }), s.listed...)
			c.tables[name] = t
		}
	case "DROP TABLE", "RENAME TABLE":
		delete(c.tables, name)
	case "REPLACE":
		if missing := lacking(t.columns, s.listed); missing != "" {
			return fmt.Errorf("the REPLACE leaves out %s", missing)
		} else if extra := lacking(s.listed, t.columns); known && extra != "" {
			return fmt.Errorf("the REPLACE cannot write %s", extra)
		}
	case "UPDATE", "DELETE":
		if missing := lacking(t.key, s.pinned); missing != "" {
			return fmt.Errorf("the WHERE leaves out %s of the key", missing)
		} else if slices.ContainsFunc(s.assigned, func(c string) bool { return slices.Contains(t.key, c) }) {
			return fmt.Errorf("the UPDATE of %s changes the key", s.Table)
		}
	}
	return nil
}
