// Package kafkaserver runs a throwaway Apache Kafka broker, in KRaft mode, on
// free loopback ports. Maven resolves its jars on first use, into the user's
// cache directory. The broker dies with the process that started it.
package kafkaserver

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

const startTimeout = 3 * time.Minute

// Server is a running broker. Its methods are for one goroutine.
type Server struct {
	Addr     string // host:port of the plain listener
	TLSAddr  string // set with Options.Cert
	SASLAddr string // set with Options.Users

	opts           Options
	controllerAddr string
	jars, dir      string
	broker         *process
}

// Start returns once the broker serves requests. ctx bounds only the start.
func Start(ctx context.Context, opts Options) (*Server, error) {
	s := &Server{opts: opts}
	var err error
	if s.jars, err = jars(ctx); err != nil {
		return nil, err
	}
	if err := s.choosePorts(ctx); err != nil {
		return nil, err
	}
	if s.dir, err = os.MkdirTemp("", "tidemark-kafka-"); err != nil {
		return nil, err
	}
	if err := s.boot(ctx); err != nil {
		return nil, errors.Join(err, s.Stop())
	}
	return s, nil
}

// Stop kills the broker and erases its files. It may be called again.
func (s *Server) Stop() error {
	return errors.Join(s.kill(), os.RemoveAll(s.dir))
}

// Wipe kills the broker, erases all its data and starts it on the same ports.
func (s *Server) Wipe() error {
	if err := s.Stop(); err != nil {
		return err
	}
	if err := os.Mkdir(s.dir, 0o700); err != nil {
		return err
	}
	return s.boot(context.Background())
}

func (s *Server) kill() error {
	if s.broker == nil {
		return nil
	}
	return s.broker.kill()
}

func (s *Server) path(name string) string { return filepath.Join(s.dir, name) }

// boot formats empty storage and starts the broker on it.
func (s *Server) boot(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	config := s.path("server.properties")
	if err := os.WriteFile(config, s.properties(), 0o600); err != nil {
		return err
	}
	if err := s.format(ctx, config); err != nil {
		return err
	}
	if s.broker, err = s.java(ctx, "kafka.Kafka", config); err != nil {
		return err
	}
	for {
		log, err := os.ReadFile(s.path("log"))
		if err != nil || bytes.Contains(log, []byte("Kafka Server started")) {
			return err
		}
		select {
		case <-s.broker.done:
			return s.withLog(errors.Join(errors.New("the broker exited"), s.broker.err))
		case <-ctx.Done():
			return s.withLog(ctx.Err())
		case <-time.After(100 * time.Millisecond):
		}
	}
}

func (s *Server) format(ctx context.Context, config string) error {
	// A cluster id is 16 bytes in base64, whose last character has four zero bits.
	args := []string{"kafka.tools.StorageTool", "format", "--config", config, "--cluster-id", rand.Text()[:21] + "A"}
	for name, password := range s.opts.Users {
		for _, mechanism := range []string{"SCRAM-SHA-256", "SCRAM-SHA-512"} {
			args = append(args, "--add-scram", fmt.Sprintf("%s=[name=%s,password=%s]", mechanism, name, password))
		}
	}
	tool, err := s.java(ctx, args...)
	if err != nil {
		return err
	}
	select {
	case <-tool.done:
		if tool.err != nil {
			return s.withLog(tool.err)
		}
		return nil
	case <-ctx.Done():
		return errors.Join(ctx.Err(), tool.kill())
	}
}

// java runs a main class, tuned for a quick start on a small machine.
func (s *Server) java(ctx context.Context, args ...string) (*process, error) {
	return spawn(ctx, s.path("log"), append([]string{
		"java", "-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData",
		"-Djava.io.tmpdir=" + s.dir, "-cp", filepath.Join(s.jars, "*"),
	}, args...)...)
}

// withLog adds the end of Kafka's output to the reason it did not start.
func (s *Server) withLog(cause error) error {
	log, err := os.ReadFile(s.path("log"))
	return errors.Join(fmt.Errorf("start Kafka: %w\n%s", cause, log[max(0, len(log)-4000):]), err)
}
