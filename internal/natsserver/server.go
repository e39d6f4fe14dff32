// Package natsserver runs a throwaway NATS server with JetStream on a free
// loopback port. Clients reach it over TCP like any external server, but it
// lives in the calling process, so it needs no installing and cannot be left behind.
package natsserver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// Options add to a server that is plain and open to everyone.
type Options struct {
	Cert, Key  []byte         // in PEM; they make TLS required
	Users      []*server.User // they make a login required
	MaxPayload int32          // 0 means 1 MiB
}

// Server is a running server. Its methods are for one goroutine.
type Server struct {
	Addr string // host:port

	opts Options
	port int
	dir  string
	nats *server.Server
}

// Start returns once the server accepts connections. ctx bounds only the start.
func Start(ctx context.Context, opts Options) (*Server, error) {
	dir, err := os.MkdirTemp("", "tidemark-nats-")
	if err != nil {
		return nil, err
	}
	s := &Server{opts: opts, port: server.RANDOM_PORT, dir: dir}
	if err := s.boot(ctx); err != nil {
		return nil, errors.Join(err, s.Stop())
	}
	return s, nil
}

// ForTest starts a server that stops when the test ends. It skips the test under -short.
func ForTest(t testing.TB) *Server {
	t.Helper()
	return ForTestWith(t, Options{})
}

// ForTestWith is ForTest with options.
func ForTestWith(t testing.TB, opts Options) *Server {
	t.Helper()
	if testing.Short() {
		t.Skip("needs a NATS server; run without -short")
	}
	s, err := Start(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Stop(); err != nil {
			t.Errorf("stop NATS: %v", err)
		}
	})
	return s
}

// Stop ends the server and erases its files. It may be called again.
func (s *Server) Stop() error {
	s.shutdown()
	return os.RemoveAll(s.dir)
}

// Wipe ends the server, erases all its data and starts it on the same port.
func (s *Server) Wipe() error {
	if err := s.Stop(); err != nil {
		return err
	}
	return s.boot(context.Background())
}

// Restart ends the server and starts it on the same port, with its data.
func (s *Server) Restart() error {
	s.shutdown()
	return s.boot(context.Background())
}

func (s *Server) shutdown() {
	if s.nats != nil {
		s.nats.Shutdown()
		s.nats.WaitForShutdown()
		s.nats = nil
	}
}

func (s *Server) boot(ctx context.Context) (err error) {
	opts := &server.Options{
		Host: "127.0.0.1", Port: s.port, JetStream: true, StoreDir: s.dir, NoSigs: true, NoLog: true,
		Users: s.opts.Users, MaxPayload: s.opts.MaxPayload,
	}
	if s.opts.Cert != nil {
		cert, err := tls.X509KeyPair(s.opts.Cert, s.opts.Key)
		if err != nil {
			return err
		}
		opts.TLSConfig = &tls.Config{Certificates: []tls.Certificate{cert}, MinVersion: tls.VersionTLS12}
	}
	if s.nats, err = server.NewServer(opts); err != nil {
		return err
	}
	s.nats.Start()
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	for !s.nats.ReadyForConnections(100 * time.Millisecond) {
		if err := ctx.Err(); err != nil {
			return fmt.Errorf("start NATS: %w", err)
		}
	}
	addr, ok := s.nats.Addr().(*net.TCPAddr)
	if !ok {
		return errors.New("start NATS: it has no TCP listener")
	}
	s.Addr, s.port = addr.String(), addr.Port
	return nil
}
