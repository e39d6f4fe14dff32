// Package yaobase is the writing side of the YaoBase engine. A standby is a database,
// written by SQL that a SqlServer, MySQL and MariaDB all take. Its record and its
// progress are rows in the database yaobase.Bookkeeping, so that they commit together
// with the work.
package yaobase

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

type server struct {
	*sqlserver.Server

	mu     sync.Mutex
	leases map[string]*lease
}

// Connect opens the server at url. A standby is a database of its own, however tenants
// are found.
func Connect(ctx context.Context, url, _ string) (applier.Server, error) {
	s, err := sqlserver.Connect(ctx, url)
	if err != nil {
		return nil, err
	}
	return &server{Server: s, leases: map[string]*lease{}}, nil
}

func (s *server) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.leases {
		l.release()
	}
	clear(s.leases)
	return s.Server.Close()
}

func (s *server) yaoBase() bool { return s.Dialect == sqlserver.YaoBase }

// reserved has Tidemark's own database, YaoBase's default one and those of MySQL.
var reserved = []string{yaobase.Bookkeeping, "tang", "mysql", "information_schema", "performance_schema", "sys"}

func (s *server) CheckName(name string) error {
	err := s.Dialect.CheckIdent(name)
	switch {
	case len(name) > yaobase.MaxDatabaseName:
		return fault.New(fault.Usage, "the standby's name has %d bytes, and YaoBase allows %d; give it a shorter one", len(name), yaobase.MaxDatabaseName)
	case slices.Contains(reserved, strings.ToLower(name)):
		return fault.New(fault.Usage, "the name %q is reserved; give the standby another", name)
	case err == nil && s.yaoBase() && (strings.ContainsAny(name, `.'\`) || strings.HasSuffix(name, " ")):
		// It puts the name in statements of its own unescaped, and before a dot in those of tables.
		err = errors.New("YaoBase misreads a dot, an apostrophe, a backslash and a last space")
	}
	if err != nil {
		return fault.New(fault.Usage, "%q cannot name a database: %w; give the standby another name", name, err)
	}
	return nil
}

func (s *server) Occupant(ctx context.Context, name string) (applier.Occupant, error) {
	h, err := s.look(ctx, name)
	if err != nil || !h.ours || h.state == promoted {
		return applier.Occupant{Taken: h.exists}, err
	}
	return applier.Occupant{Taken: true, Job: h.job, Goal: h.goal, Settled: h.settled}, nil
}

// holding is what a name stands for on the server.
type holding struct {
	record
	// exists and entries are about the database.
	exists  bool
	entries map[string]sqlserver.Entry
	// ours means that the record is of this database, or of one that is half made or half
	// dropped. It is not of one that somebody has since made under the same name.
	ours bool
}

func (s *server) look(ctx context.Context, name string) (h holding, err error) {
	if s.CheckName(name) != nil {
		// No standby has such a name, and the server may be unable to look for it.
		h.exists = slices.Contains(reserved, name)
		return h, nil //nolint:nilerr // That is an answer.
	}
	var id int64
	if id, h.exists, err = s.Database(ctx, name); err != nil {
		return h, err
	}
	if kept, err := s.hasBooks(ctx); err != nil || !kept {
		return h, err
	}
	if h.record, err = s.readRecord(ctx, s.Session, name, ""); err != nil || h.job == "" {
		return h, err
	}
	if h.entries, err = s.Entries(ctx, name); err != nil {
		return h, err
	}
	marked := false
	for _, e := range h.entries {
		marked = marked || s.yaoBase() && e.Name == yaobase.StandbyMarker || e.Comment == tableComment
	}
	inFlux := h.state == creating || h.state == discarding
	switch {
	case !h.exists:
		h.ours = inFlux
	case h.databaseID != 0 && h.databaseID != id:
	case marked:
		h.ours = true
	case s.yaoBase() && !inFlux:
		h.ours = h.state != ready // Promotion drops the marker.
	case len(h.entries) == 0:
		// Nothing in an empty database can show whose it is, and no table is lost with it.
		tables, err := s.steps(ctx, h.job, tableStep)
		h.ours = inFlux || len(tables) == 0
		return h, err
	}
	return h, nil
}

// own looks at a standby under its lock, and refuses anything else.
func (s *server) own(ctx context.Context, name string) (holding, error) {
	if err := s.Lock(ctx, name); err != nil {
		return holding{}, err
	}
	h, err := s.look(ctx, name)
	if err == nil && !h.ours {
		err = errForeign(name)
	}
	return h, err
}

func errForeign(name string) error {
	return fault.New(fault.Unsafe, "%q is not a standby that Tidemark made, so it is left alone; give the name that followed --as", name)
}

// define runs a statement that no transaction can hold, provided that the name is still ours.
func (s *server) define(ctx context.Context, name, statement string) error {
	if err := s.transact(ctx, name); err != nil {
		return err
	}
	return s.Exec(ctx, statement)
}

// transact commits statements together, provided that the name is still ours.
func (s *server) transact(ctx context.Context, name string, statements ...string) error {
	l, err := s.lease(ctx, name)
	if err != nil {
		return err
	}
	tx, err := s.Begin(ctx)
	if err != nil {
		return err
	}
	defer tx.Rollback(ctx)
	for _, statement := range statements {
		if err := tx.Exec(ctx, statement); err != nil {
			return err
		}
	}
	return l.commit(ctx, tx)
}
