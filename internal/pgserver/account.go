package pgserver

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// account is who runs the server. PostgreSQL refuses to run as root.
type account struct {
	credential *syscall.Credential // nil for the current user
}

func serverAccount() (account, error) {
	if os.Geteuid() != 0 {
		return account{}, nil
	}
	u, err := user.Lookup("postgres")
	if err != nil {
		u, err = user.Lookup("nobody")
	}
	if err != nil {
		return account{}, fault.New(fault.Usage, "PostgreSQL cannot run as root: %w; run as an ordinary user, or add a user named postgres", err)
	}
	// macOS numbers nobody -2, which the conversions below wrap as it expects.
	uid, uidErr := strconv.Atoi(u.Uid)
	gid, gidErr := strconv.Atoi(u.Gid)
	if err := errors.Join(uidErr, gidErr); err != nil {
		return account{}, fmt.Errorf("user %s: %w", u.Username, err)
	}
	return account{&syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}, nil
}

// command prepares a program to run in dir, untouched by the caller's PG*
// variables, locale and time zone. It gets its own process group, so that
// Ctrl-C leaves the order of shutdown to us.
func (a account) command(ctx context.Context, dir, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir = dir
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PG") })
	cmd.Env = append(cmd.Env, "LC_ALL=C", "TZ=UTC", "HOME="+dir, "TMPDIR="+dir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: a.credential, Setpgid: true}
	return cmd
}

func (a account) own(path string) error {
	if a.credential == nil {
		return nil
	}
	return os.Chown(path, int(a.credential.Uid), int(a.credential.Gid))
}

// tempDir makes a folder that only the account can use. Root's TMPDIR is often
// closed to other users, so the shared places are tried next.
func (a account) tempDir(ctx context.Context) (string, error) {
	var errs []error
	for _, parent := range slices.Compact([]string{os.TempDir(), "/tmp", "/var/tmp"}) {
		dir, err := a.tempDirIn(ctx, parent)
		if err == nil {
			return dir, nil
		}
		if ctx.Err() != nil {
			return "", ctx.Err()
		}
		errs = append(errs, fmt.Errorf("%s: %w", parent, err))
	}
	return "", fault.New(fault.Usage, "no temporary folder suits PostgreSQL: %w; set TMPDIR to one that every user can enter", errors.Join(errs...))
}

func (a account) tempDirIn(ctx context.Context, parent string) (string, error) {
	parent, err := filepath.Abs(parent)
	if err != nil {
		return "", err
	}
	dir, err := os.MkdirTemp(parent, "tidemark-pg-")
	if err != nil {
		return "", err
	}
	if err = a.own(dir); err == nil {
		// Starting in the folder proves that the account can reach it.
		err = a.command(ctx, dir, "/bin/sh", "-c", ":").Run()
	}
	if err != nil {
		return "", errors.Join(err, os.Remove(dir))
	}
	return dir, nil
}
