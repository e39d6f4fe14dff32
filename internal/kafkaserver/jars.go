package kafkaserver

import (
	"context"
	"crypto/sha256"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
)

//go:embed pom.xml
var pom []byte

// ErrNotInstalled means that Java or Maven is missing.
var ErrNotInstalled = errors.New("cannot run Apache Kafka; install Java 17 and Maven, or run `make test`, which does")

// jars returns the directory of Kafka's jars, resolving them on first use.
// The directory appears by a rename, so one that exists is complete.
func jars(ctx context.Context) (_ string, err error) {
	// On macOS a java command exists even when no runtime does.
	if err := exec.CommandContext(ctx, "java", "-version").Run(); err != nil {
		return "", fmt.Errorf("java: %w: %w", err, ErrNotInstalled)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	cache = filepath.Join(cache, "tidemark")
	if err := os.MkdirAll(cache, 0o750); err != nil {
		return "", err
	}
	sum := sha256.Sum256(pom)
	dir := filepath.Join(cache, fmt.Sprintf("kafka-%x", sum[:6]))

	lock := flock.New(dir + ".lock")
	if _, err := lock.TryLockContext(ctx, 100*time.Millisecond); err != nil {
		return "", fmt.Errorf("lock the cache of jars: %w", err)
	}
	defer func() { err = errors.Join(err, lock.Unlock()) }()
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	return dir, resolve(ctx, dir)
}

func resolve(ctx context.Context, dir string) (err error) {
	if _, err := exec.LookPath("mvn"); err != nil {
		return fmt.Errorf("%w: %w", err, ErrNotInstalled)
	}
	work, err := os.MkdirTemp(filepath.Dir(dir), "maven-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(work)) }()
	if err := os.WriteFile(filepath.Join(work, "pom.xml"), pom, 0o600); err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, "mvn", "--batch-mode", "--quiet",
		"org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies",
		"-DincludeScope=runtime", "-DoutputDirectory=jars")
	cmd.Dir = work
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("resolve Kafka with Maven: %w\n%s", err, out)
	}
	return os.Rename(filepath.Join(work, "jars"), dir)
}
