package pgserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

var defaultSettings = map[string]string{
	"listen_addresses":        host,
	"unix_socket_directories": "",
	"wal_level":               "logical",
	"max_replication_slots":   "20",
	"max_wal_senders":         "20",
	"fsync":                   "off",
}

func (s *Server) dataDir() string { return filepath.Join(s.dir, "data") }

func (s *Server) initCluster(ctx context.Context, opts Options) error {
	passwordFile := filepath.Join(s.dir, "password")
	if err := os.WriteFile(passwordFile, []byte(s.password), 0o600); err != nil {
		return err
	}
	if err := s.account.own(passwordFile); err != nil {
		return err
	}
	err := s.spawn("initdb", "--pgdata", s.dataDir(), "--no-sync", "--locale=C",
		"--encoding", cmp.Or(opts.Encoding, "UTF8"),
		"--username", superuser, "--pwfile", passwordFile, "--auth=scram-sha-256")
	if err != nil {
		return err
	}
	if err := s.running.wait(ctx); err != nil {
		return err
	}
	if err := s.running.exitErr; err != nil {
		return fmt.Errorf("initdb: %w:\n%s", err, s.lastWords())
	}
	return errors.Join(os.Remove(passwordFile), s.configure(opts.Settings))
}

// configure uses the file, not the command line, so that ALTER SYSTEM wins.
func (s *Server) configure(settings map[string]string) error {
	quote := strings.NewReplacer(`'`, `''`, `\`, `\\`, "\n", `\n`)
	var text strings.Builder
	for _, layer := range []map[string]string{defaultSettings, impliedBy(settings), settings} {
		for _, name := range slices.Sorted(maps.Keys(layer)) {
			fmt.Fprintf(&text, "%s = '%s'\n", name, quote.Replace(layer[name]))
		}
	}
	f, err := os.OpenFile(filepath.Join(s.dataDir(), "postgresql.conf"), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(text.String())
	return errors.Join(err, f.Close())
}

// impliedBy withdraws the defaults that settings would make illegal.
func impliedBy(settings map[string]string) map[string]string {
	if settings["wal_level"] == "minimal" {
		return map[string]string{"max_wal_senders": "0"}
	}
	return nil
}
