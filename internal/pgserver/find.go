package pgserver

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

const (
	binVar     = "TIDEMARK_PG_BIN"
	minVersion = 15
)

// ErrNotInstalled means that the machine has no server that is new enough.
var ErrNotInstalled = fmt.Errorf("no PostgreSQL server of version %d or newer is installed", minVersion)

// packaged are the patterns of the folders that packages keep off PATH.
var packaged = []string{
	"/usr/lib/postgresql/*/bin",                          // Debian, Ubuntu
	"/opt/homebrew/opt/postgresql*/bin",                  // Homebrew on Apple silicon
	"/usr/local/opt/postgresql*/bin",                     // Homebrew on Intel
	"/home/linuxbrew/.linuxbrew/opt/postgresql*/bin",     // Homebrew on Linux
	"/Applications/Postgres.app/Contents/Versions/*/bin", // Postgres.app
	"/usr/pgsql-*/bin",                                   // RHEL and its relatives
	"/usr/local/pgsql/bin",                               // built from source
}

var versionPattern = regexp.MustCompile(`\(PostgreSQL\) (\d+)`)

// Find returns the folder of the programs that Start runs: the one named by
// TIDEMARK_PG_BIN, or else that of the newest server installed.
func Find(ctx context.Context) (string, error) {
	if dir := os.Getenv(binVar); dir != "" {
		if _, err := inspect(ctx, dir); err != nil {
			return "", fault.New(fault.Usage, "%s=%s: %w; set it to the folder of initdb and postgres, or unset it", binVar, dir, err)
		}
		return filepath.Abs(dir)
	}
	dirs, err := candidates(packaged)
	if err != nil {
		return "", err
	}
	return newest(ctx, dirs)
}

// candidates follows the links on PATH, since a link to one program says
// nothing of its siblings.
func candidates(patterns []string) ([]string, error) {
	var dirs []string
	for _, pattern := range patterns {
		matches, err := filepath.Glob(pattern)
		if err != nil {
			return nil, err
		}
		dirs = append(dirs, matches...)
	}
	for _, dir := range filepath.SplitList(os.Getenv("PATH")) {
		for _, name := range []string{"postgres", "pg_ctl"} {
			path, err := filepath.EvalSymlinks(filepath.Join(dir, name))
			if err == nil && filepath.IsAbs(path) && !slices.Contains(dirs, filepath.Dir(path)) {
				dirs = append(dirs, filepath.Dir(path))
			}
		}
	}
	return dirs, nil
}

func newest(ctx context.Context, dirs []string) (string, error) {
	var best, rejected string
	var bestVersion int
	for _, dir := range dirs {
		version, err := inspect(ctx, dir)
		switch {
		case ctx.Err() != nil:
			return "", ctx.Err()
		case err != nil:
			rejected += fmt.Sprintf(" (%s: %v)", dir, err)
		case version > bestVersion:
			best, bestVersion = dir, version
		}
	}
	if best == "" {
		return "", fault.New(fault.Usage, "%w%s; install one with %s, or set %s to its bin folder",
			ErrNotInstalled, rejected, installCommand(), binVar)
	}
	return best, nil
}

// inspect returns the major version of the server in dir, if it is usable.
func inspect(ctx context.Context, dir string) (int, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return 0, err
	}
	for _, name := range []string{"initdb", "postgres"} {
		if _, err := exec.LookPath(filepath.Join(dir, name)); err != nil {
			return 0, fmt.Errorf("no %s there", name)
		}
	}
	out, err := exec.CommandContext(ctx, filepath.Join(dir, "postgres"), "--version").Output()
	if err != nil {
		return 0, fmt.Errorf("postgres --version: %w", err)
	}
	match := versionPattern.FindSubmatch(out)
	if match == nil {
		return 0, errors.New("postgres --version printed no version")
	}
	version, err := strconv.Atoi(string(match[1]))
	if err == nil && version < minVersion {
		err = fmt.Errorf("version %d is older than %d", version, minVersion)
	}
	return version, err
}

func installCommand() string {
	if runtime.GOOS == "darwin" {
		return "`brew install postgresql@17`"
	}
	if _, err := exec.LookPath("dnf"); err == nil {
		return "`sudo dnf install postgresql-server postgresql-contrib`"
	}
	return "`sudo apt-get install postgresql` (older releases need apt.postgresql.org, which `make postgres` sets up)"
}
