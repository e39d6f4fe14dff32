package pgserver_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/pgserver"
	"github.com/tidemark-backup/tidemark/internal/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestDefaults(t *testing.T) {
	s := pgtest.Server(t)
	wantSettings(t, s, map[string]string{
		"wal_level": "logical", "max_replication_slots": "20", "max_wal_senders": "20", "fsync": "off",
		"server_encoding": "UTF8", "listen_addresses": "127.0.0.1", "unix_socket_directories": "",
	})

	const name = "a b/c?é"
	pgtest.Exec(t, s.URL("postgres"), `CREATE DATABASE "`+name+`"`)
	defer pgtest.Exec(t, s.URL("postgres"), `DROP DATABASE "`+name+`"`)
	psql := func(url string) (string, error) {
		out, err := exec.Command(s.Bin("psql"), "-XwAtc", "SELECT current_database()", url).CombinedOutput()
		return strings.TrimSpace(string(out)), err
	}
	if out, err := psql(s.URL(name)); err != nil || out != name {
		t.Errorf("psql printed %q, %v", out, err)
	}
	u, err := url.Parse(s.URL("postgres"))
	must(t, err)
	u.User = url.UserPassword("postgres", "wrong")
	if out, err := psql(u.String()); err == nil || !strings.Contains(out, "password authentication failed") {
		t.Errorf("with a wrong password, psql printed %q, %v", out, err)
	}
}

func TestOptionsInAnAwkwardEnvironment(t *testing.T) {
	private := t.TempDir()
	must(t, os.Chmod(private, 0o700))
	t.Setenv("TMPDIR", private)
	t.Setenv("PGDATA", filepath.Join(private, "other"))
	t.Setenv("LC_ALL", "xx_XX.none")
	settings := map[string]string{"fsync": "on", "wal_level": "minimal", "cluster_name": `it's a \ #name`}
	s := pgtest.Private(t, pgserver.Options{Settings: settings, Encoding: "LATIN1"})
	wantSettings(t, s, settings)
	wantSettings(t, s, map[string]string{"server_encoding": "LATIN1"})
}

func TestRestartAndStop(t *testing.T) {
	s := pgtest.Private(t, pgserver.Options{})
	url, dir := s.URL("postgres"), folderOf(t, s)
	pgtest.Exec(t, url, `CREATE TABLE kept AS SELECT 1; CREATE UNLOGGED TABLE lost_in_a_crash AS SELECT 2`)
	for _, c := range [][]string{{"fast", "1", "2"}, {"immediate", "1"}} {
		must(t, s.Restart(t.Context(), c[0]))
		if got := pgtest.Strings(t, url, `TABLE kept UNION TABLE lost_in_a_crash ORDER BY 1`); !slices.Equal(got, c[1:]) {
			t.Errorf("after a restart in mode %s: got %q, want %q", c[0], got, c[1:])
		}
	}
	if s.Restart(t.Context(), "gentle") == nil {
		t.Error("an unknown mode was accepted")
	}
	must(t, s.Stop())
	must(t, s.Stop())
	must(t, gone(dir, s.Port))
	if s.Restart(t.Context(), "fast") == nil {
		t.Error("a stopped server was restarted")
	}
}

func TestAFailedStartSaysWhyAndLeavesNothing(t *testing.T) {
	pgtest.Server(t)
	parent, err := os.MkdirTemp("/tmp", "tidemark-test-")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(parent)) })
	must(t, os.Chmod(parent, 0o755))
	t.Setenv("TMPDIR", parent)

	for _, opts := range []pgserver.Options{{Encoding: "nonsense"}, {Settings: map[string]string{"nonsense": "1"}}} {
		if _, err := pgserver.Start(t.Context(), opts); err == nil || !strings.Contains(err.Error(), `"nonsense"`) {
			t.Errorf("%+v: got %v", opts, err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if s, err := pgserver.Start(ctx, pgserver.Options{}); err == nil {
		must(t, s.Stop())
	} else if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("an interrupted start gave %v", err)
	}
	if left, err := os.ReadDir(parent); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestServerGoesWithAKilledParent(t *testing.T) {
	const parentVar = "PGSERVER_TEST_PARENT"
	if os.Getenv(parentVar) != "" {
		s := pgtest.Server(t)
		fmt.Printf("%q %d\n", folderOf(t, s), s.Port)
		_, err := io.Copy(io.Discard, os.Stdin)
		must(t, err)
		return
	}
	pgtest.Server(t)
	self, err := os.Executable()
	must(t, err)
	parent := exec.CommandContext(t.Context(), self, "-test.run=^"+t.Name()+"$")
	parent.Env = append(os.Environ(), parentVar+"=1")
	_, err = parent.StdinPipe()
	must(t, err)
	out, err := parent.StdoutPipe()
	must(t, err)
	must(t, parent.Start())
	var dir string
	var port int
	_, err = fmt.Fscanf(bufio.NewReader(out), "%q %d\n", &dir, &port)
	must(t, err)

	must(t, parent.Process.Kill())
	if parent.Wait() == nil {
		t.Fatal("the parent finished before it was killed")
	}
	for deadline := time.Now().Add(time.Minute); gone(dir, port) != nil && time.Now().Before(deadline); {
		time.Sleep(20 * time.Millisecond)
	}
	must(t, gone(dir, port))
}

// gone reports what remains of a server.
func gone(dir string, port int) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return errors.Join(fmt.Errorf("%s remains", dir), err)
	}
	l, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port))
	if err != nil {
		return err
	}
	return l.Close()
}

func folderOf(t *testing.T, s *pgserver.Server) string {
	return filepath.Dir(pgtest.Strings(t, s.URL("postgres"), "SHOW data_directory")[0])
}

func wantSettings(t *testing.T, s *pgserver.Server, want map[string]string) {
	t.Helper()
	for name, value := range want {
		if got := pgtest.Strings(t, s.URL("postgres"), "SELECT current_setting($1)", name)[0]; got != value {
			t.Errorf("%s = %q, want %q", name, got, value)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
