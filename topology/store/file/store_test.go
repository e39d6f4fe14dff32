package file

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/store"
	"github.com/tidemark-backup/tidemark/topology/store/storetest"
)

func TestContract(t *testing.T) {
	storetest.Run(t, storetest.Backend{
		New:  func(t *testing.T) string { return filepath.Join(t.TempDir(), "not", "yet") },
		Open: func(dir string) (store.Store, error) { return Open(dir) },
	})
}

func TestOnlyCreateMakesTheDirectory(t *testing.T) {
	parent := t.TempDir()
	s := open(t, filepath.Join(parent, "new", "store"))
	must(t, s.Writable())
	must(t, store.DeleteAll(t.Context(), s, ""))
	must(t, s.Delete(t.Context(), "a/b"))
	wantEntries(t, parent)

	must(t, store.Put(t.Context(), s, "a/b", nil))
	for path, want := range map[string]fs.FileMode{
		"new": 0o700, "new/store": 0o700, "new/store/.tmp": 0o700, "new/store/a": 0o700, "new/store/a/b": 0o600,
	} {
		info, err := os.Stat(filepath.Join(parent, path))
		must(t, err)
		if got := info.Mode().Perm(); got != want {
			t.Errorf("%s has mode %v, want %v", path, got, want)
		}
	}
}

func TestOpenRefusesWhatCannotBeADirectory(t *testing.T) {
	plain, dangling := filepath.Join(t.TempDir(), "plain"), filepath.Join(t.TempDir(), "link")
	must(t, os.WriteFile(plain, nil, 0o600))
	must(t, os.Symlink("unmounted", dangling))
	for dir, want := range map[string]string{
		"":               "set store to a directory",
		plain:            plain + " is a file",
		plain + "/below": plain + " is a file",
		dangling:         "mount or create it",
	} {
		_, err := Open(dir)
		wantFault(t, err, fault.Usage, want)
	}
}

func TestMissingPermission(t *testing.T) {
	dir := unprivilegedDir(t)
	s := open(t, dir)
	must(t, store.Put(t.Context(), s, "kept", nil))

	must(t, os.Chmod(s.tempDir(), 0o500))
	wantFault(t, s.Writable(), fault.Usage, fixAccess)
	must(t, os.Chmod(s.tempDir(), 0o700))
	must(t, s.Writable())

	must(t, os.Chmod(dir, 0o500))
	wantFault(t, s.Writable(), fault.Usage, fixAccess)
	wantFault(t, open(t, dir+"/new").Writable(), fault.Usage, fixAccess)
	wantFault(t, store.Put(t.Context(), s, "new", nil), fault.Usage, fixAccess)
	wantFault(t, s.Delete(t.Context(), "kept"), fault.Usage, fixAccess)
	_, err := store.Get(t.Context(), open(t, dir), "kept")
	must(t, err)

	must(t, os.Chmod(dir, 0))
	for _, path := range []string{dir, dir + "/new"} {
		_, err = Open(path)
		wantFault(t, err, fault.Usage, fixAccess)
	}
	_, err = s.List(t.Context(), "")
	wantFault(t, err, fault.Usage, fixAccess)
}

func TestRefusedWriteStoresNothingEvenIfIgnored(t *testing.T) {
	s := open(t, t.TempDir())
	var old syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &old))
	var writeErr error
	err := s.Create(t.Context(), "big", func(w io.Writer) error {
		must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: bufferSize, Max: old.Max}))
		_, writeErr = w.Write(make([]byte, 2*bufferSize))
		return syscall.Setrlimit(syscall.RLIMIT_FSIZE, &old)
	})
	if !errors.Is(writeErr, syscall.EFBIG) || !errors.Is(err, syscall.EFBIG) {
		t.Fatalf("Write gave %v and Create gave %v, want both to fail", writeErr, err)
	}
	wantEntries(t, s.root, ".tmp")
	wantEntries(t, s.tempDir())
}

func TestErrorsNameTheFix(t *testing.T) {
	s := open(t, t.TempDir())
	wantFault(t, s.explain("create a", syscall.ENOSPC), fault.Transient, "free some space")
	wantFault(t, s.explain("create a", syscall.EDQUOT), fault.Transient, "free some space")
	wantFault(t, s.explain("create a", syscall.EROFS), fault.Usage, "read-write")
	wantFault(t, store.Put(t.Context(), s, strings.Repeat("x", 300), nil), fault.Usage, "shorter name")
	wantFault(t, store.Put(t.Context(), s, ".tmp/x", nil), fault.Usage, "not a valid key")
	must(t, store.Put(t.Context(), s, "a/b", nil))
	wantFault(t, store.Put(t.Context(), s, "a", nil), fault.Transient, "a folder has that name")
}

func TestSweepRemovesOnlyAbandonedFiles(t *testing.T) {
	s := open(t, t.TempDir())
	long := time.Now().Add(-2 * staleAfter)
	slow, err := s.newTemp()
	must(t, err)
	must(t, os.Chtimes(slow.Name(), long, long))
	must(t, os.WriteFile(filepath.Join(s.tempDir(), "recent"), nil, 0o600))

	// Once on the first Create, and again when the interval has passed.
	for _, key := range []string{"first", "later"} {
		abandoned := filepath.Join(s.tempDir(), "abandoned")
		must(t, os.WriteFile(abandoned, nil, 0o600))
		must(t, os.Chtimes(abandoned, long, long))
		must(t, store.Put(t.Context(), s, key, nil))
		wantEntries(t, s.tempDir(), filepath.Base(slow.Name()), "recent")
		s.sweptAt = long
	}
	must(t, discard(slow))
}

func TestDeleteRemovesEmptyFolders(t *testing.T) {
	s := open(t, t.TempDir())
	must(t, store.Put(t.Context(), s, "a/b/c/x", nil))
	must(t, store.Put(t.Context(), s, "a/y", nil))
	must(t, s.Delete(t.Context(), "a/b/c/x"))
	wantEntries(t, filepath.Join(s.root, "a"), "y")
	must(t, s.Delete(t.Context(), "a/y"))
	wantEntries(t, s.root, ".tmp")
}

func TestListSkipsTheSystemsFilesAndFollowsLinks(t *testing.T) {
	s := open(t, t.TempDir())
	must(t, os.Mkdir(filepath.Join(s.root, "lost+found"), 0o700))
	must(t, os.WriteFile(filepath.Join(s.root, ".DS_Store"), nil, 0o600))
	must(t, os.Symlink(t.TempDir(), filepath.Join(s.root, "moved")))
	if got, err := s.List(t.Context(), ""); err != nil || !slices.Equal(got, []string{"moved/"}) {
		t.Fatalf("List = %q, %v", got, err)
	}
}

// unprivilegedDir returns a directory whose modes bind this process. Root
// ignores modes, so it acts as another user until the test ends.
func unprivilegedDir(t *testing.T) string {
	if os.Geteuid() == 0 {
		const nobody = 65534
		t.Setenv("TMPDIR", "/tmp")
		must(t, syscall.Seteuid(nobody))
		t.Cleanup(func() { must(t, syscall.Seteuid(0)) })
	}
	dir, err := os.MkdirTemp("", "tidemark-store-")
	must(t, err)
	t.Cleanup(func() { must(t, errors.Join(os.Chmod(dir, 0o700), os.RemoveAll(dir))) })
	return dir
}

func open(t *testing.T, dir string) *Store {
	t.Helper()
	s, err := Open(dir)
	must(t, err)
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantFault(t *testing.T, err error, kind fault.Kind, text string) {
	t.Helper()
	if err == nil || fault.KindOf(err) != kind || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v (kind %d), want kind %d and %q", err, fault.KindOf(err), kind, text)
	}
}

func wantEntries(t *testing.T, dir string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%s holds %q, want %q", dir, got, want)
	}
}
