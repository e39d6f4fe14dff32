// Package standin stands in for a YaoBase SqlServer, with a proxy in front of MariaDB.
// It greets as YaoBase does, rejects what is outside YaoBase's grammar, and translates
// the rest. It shows that statements are well formed and add up, and nothing of how a
// real cluster behaves.
package standin

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/mariaserver"
	"github.com/tidemark-backup/tidemark/internal/yaotest/grammar"
)

// Options adjust a stand-in.
type Options struct {
	// Zone is that of its clock: UTC if nil.
	Zone *time.Location
	// MySQL leaves the greeting and the statements as they are. They are still checked,
	// and can be cut.
	MySQL bool
}

// Fate is what happens to a statement.
type Fate int

// The fates. A cut ends the connection, before the statement runs or before its answer.
const (
	Pass Fate = iota
	CutBefore
	CutAfter
)

// lastID counts the ids that this process has handed out.
var lastID atomic.Int64

func newID() int64 { return firstID + lastID.Add(1) }

// Server is a running stand-in. Its methods are safe for concurrent use.
type Server struct {
	maria    *mariaserver.Server
	opts     Options
	listener net.Listener
	checker  grammar.Checker

	mu         sync.Mutex
	statements []string
	intercept  func(string) Fate
}

// Start returns a stand-in on a loopback port, which lasts as long as t, and fails it for each
// statement outside the grammar.
func Start(t testing.TB, maria *mariaserver.Server, opts Options) *Server {
	t.Helper()
	s := &Server{maria: maria, opts: opts, checker: grammar.Checker{MySQL: opts.MySQL}}

	var err error
	if s.listener, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
		t.Fatal(err)
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		for {
			client, err := s.listener.Accept()
			if err != nil {
				return
			}
			serving.Go(func() { s.serve(t, client) })
		}
	})
	t.Cleanup(func() {
		_ = s.listener.Close()
		serving.Wait()
	})
	return s
}

// URL is that of MariaDB's own user, through the stand-in. It has no query.
func (s *Server) URL() string {
	return strings.Replace(s.maria.URL(), s.maria.Address(), s.listener.Addr().String(), 1)
}

// Statements returns all that clients have sent, in order.
func (s *Server) Statements() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.statements)
}

// Intercept has decide called for each later statement, one call at a time. With nil, all pass.
func (s *Server) Intercept(decide func(statement string) Fate) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.intercept = decide
}

func (s *Server) note(statement string) Fate {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.statements = append(s.statements, statement); s.intercept == nil {
		return Pass
	}
	return s.intercept(statement)
}

// The commands of the protocol that a client may send.
const quit, query, ping = 1, 3, 14

func (s *Server) serve(t testing.TB, client net.Conn) {
	defer func() { _ = client.Close() }()
	server, err := net.Dial("tcp", s.maria.Address())
	if err != nil {
		return
	}
	defer func() { _ = server.Close() }()
	defer context.AfterFunc(t.Context(), func() { _, _ = client.Close(), server.Close() })()

	_, greeting, err := readPacket(server)
	if err != nil {
		return
	}
	if !s.opts.MySQL {
		greeting = append([]byte("\x0a5.5.1"), greeting[max(0, bytes.IndexByte(greeting, 0)):]...)
	}
	writePacket(client, 0, greeting)
	answers := &mutable{to: client}
	go func() {
		_, _ = io.Copy(answers, server)
		_, _ = client.Close(), server.Close()
	}()
	for {
		number, packet, err := readPacket(client)
		if err != nil || len(packet) == 0 && number == 0 {
			return
		}
		// Only commands have the number 0. The rest is the login.
		if number == 0 && packet[0] != quit && packet[0] != ping {
			text := string(packet[1:])
			fate := s.note(text)
			if fate == CutBefore {
				return
			}
			statement, err := s.checker.Check(text)
			if packet[0] != query {
				err = fmt.Errorf("command %d is not a query", packet[0])
			}
			if err != nil {
				t.Error(err)
				text = refusal("syntax error")
			} else if !s.opts.MySQL {
				text = s.translate(t.Context(), statement)
			}
			answers.muted.Store(fate == CutAfter)
			packet = append(packet[:0], query)
			packet = append(packet, text...)
		}
		writePacket(server, number, packet)
	}
}

// mutable is a writer that fails once it is muted.
type mutable struct {
	to    io.Writer
	muted atomic.Bool
}

func (m *mutable) Write(p []byte) (int, error) {
	if m.muted.Load() {
		return 0, io.ErrClosedPipe
	}
	return m.to.Write(p)
}

func readPacket(r io.Reader) (number byte, packet []byte, err error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return 0, nil, err
	}
	packet = make([]byte, int(header[0])|int(header[1])<<8|int(header[2])<<16)
	_, err = io.ReadFull(r, packet)
	return header[3], packet, err
}

// writePacket leaves a failure for the next read to find.
func writePacket(w io.Writer, number byte, packet []byte) {
	n := len(packet)
	_, _ = w.Write(append([]byte{byte(n), byte(n >> 8), byte(n >> 16), number}, packet...))
}
