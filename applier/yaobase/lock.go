package yaobase

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

// YaoBase has no lock that lasts as long as a connection, so a name's holder counts up in
// a row, and loses the name if it falls silent. That is only for courtesy. What makes it
// safe is that every transaction checks the row, under its lock, as it commits.
const beatEvery = 400 * time.Millisecond

// silence is how long a holder may be silent. Tests shorten it.
var silence = 3 * time.Second

// lease is this process's hold on a name.
type lease struct {
	server       *server
	name, holder string
	stop         context.CancelFunc
	stopped      chan struct{}
}

// Lock waits for the first write if the server has never had a standby, so that a dry run
// leaves nothing there.
func (s *server) Lock(ctx context.Context, name string) error {
	kept, err := s.hasBooks(ctx)
	if err == nil && kept && s.CheckName(name) == nil {
		_, err = s.lease(ctx, name)
	}
	return err
}

// lease takes a name, once. A process that has lost it never takes it back.
func (s *server) lease(ctx context.Context, name string) (*lease, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l := s.leases[name]; l != nil {
		return l, nil
	}
	l := &lease{server: s, name: name, holder: sqlserver.Literal(rand.Text()), stopped: make(chan struct{})}
	if err := l.take(ctx); err != nil {
		return nil, err
	}
	beating, stop := context.WithCancel(context.WithoutCancel(ctx))
	l.stop, s.leases[name] = stop, l
	go l.beat(beating)
	return l, nil
}

// read returns the holder, as a literal, and its count. Both are empty if the name is free.
func (l *lease) read(ctx context.Context, on sqlserver.Session, locking string) (holder, beat string, err error) {
	rows, err := on.Rows(ctx, `SELECT "holder", "beat" FROM `+l.server.book(locksTable)+named(l.name)+locking)
	if err != nil || len(rows) == 0 {
		return "", "", err
	}
	return sqlserver.Literal(rows[0][0]), rows[0][1], nil
}

func (l *lease) take(ctx context.Context) error {
	s := l.server
	busy := fault.New(fault.Unsafe, "another tidemark command is at work on %q; wait for it, or stop it", l.name)
	holder, beat, err := l.read(ctx, s.Session, "")
	// The last beat of a killed process may still be on its way, so it takes two to show life.
	seen := []string{holder + beat}
	for deadline := time.Now().Add(silence); err == nil && holder != "" && time.Now().Before(deadline); {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(beatEvery / 4):
		}
		if holder, beat, err = l.read(ctx, s.Session, ""); holder != "" && !slices.Contains(seen, holder+beat) {
			if seen, deadline = append(seen, holder+beat), time.Now().Add(silence); len(seen) > 2 {
				return busy
			}
		}
	}
	if err != nil {
		return err
	}
	claim := fmt.Sprintf(`INSERT INTO %s ("name", "holder", "beat") VALUES (%s, %s, 0)`, s.book(locksTable), sqlserver.Literal(l.name), l.holder)
	if holder != "" {
		claim = fmt.Sprintf(`UPDATE %s SET "holder" = %s%s AND "holder" = %s`, s.book(locksTable), l.holder, named(l.name), holder)
	}
	claimErr := s.Exec(ctx, claim)
	switch now, _, err := l.read(ctx, s.Session, ""); {
	case err != nil || now == l.holder:
		return err
	case claimErr != nil && now == holder:
		return claimErr
	}
	return busy
}

func (l *lease) held() string { return named(l.name) + ` AND "holder" = ` + l.holder }

func (l *lease) beat(ctx context.Context) {
	defer close(l.stopped)
	for n := 1; ; n++ {
		select {
		case <-ctx.Done():
			return
		case <-time.After(beatEvery):
		}
		// A beat that fails can only lose the name, which commit then finds.
		_ = l.server.Exec(ctx, fmt.Sprintf(`UPDATE %s SET "beat" = %d%s`, l.server.book(locksTable), n, l.held()))
	}
}

// commit commits only while the name is ours. The row is locked last, so that transactions
// wait for each other only as they end.
func (l *lease) commit(ctx context.Context, tx *sqlserver.Tx) error {
	holder, _, err := l.read(ctx, tx.Session, forUpdate)
	if err != nil {
		return err
	} else if holder != l.holder {
		return fault.New(fault.Unsafe, "another tidemark command has taken over %q, and this one has stopped; let the other finish", l.name)
	}
	return tx.Commit(ctx)
}

func (l *lease) release() {
	l.stop()
	<-l.stopped
	ctx, cancel := context.WithTimeout(context.Background(), silence)
	defer cancel()
	// If this fails, the next holder waits out the silence.
	_ = l.server.Exec(ctx, "DELETE FROM "+l.server.book(locksTable)+l.held())
}
