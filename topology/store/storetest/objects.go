package storetest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/topology/store"
)

// large is beyond a write buffer and the smallest part of a multipart upload.
const large = 6<<20 + 17

func roundTrip(t *testing.T, s store.Store) {
	for _, size := range []int{0, 1, 4096, large} {
		key, data := fmt.Sprintf("a/b/c/%d.bin", size), make([]byte, size)
		_, err := rand.Read(data)
		must(t, err)
		must(t, s.Create(t.Context(), key, func(w io.Writer) error {
			for chunk := range slices.Chunk(data, 1000) {
				if _, err := w.Write(chunk); err != nil {
					return err
				}
			}
			return nil
		}))
		wantObject(t, s, key, data)
	}
}

func neverReplaces(t *testing.T, s store.Store) {
	putAll(t, s, "a/b")
	for _, data := range []string{"other", "a/b", ""} {
		wantErr(t, store.Put(t.Context(), s, "a/b", []byte(data)), store.ErrExists)
	}
	wantObject(t, s, "a/b", []byte("a/b"))
}

func failedWrite(t *testing.T, s store.Store) {
	broken := errors.New("the source broke")
	wantErr(t, s.Create(t.Context(), "a/b", func(w io.Writer) error {
		_, err := w.Write(make([]byte, large))
		return errors.Join(err, broken)
	}), broken)
	wantKeys(t, s)
	putAll(t, s, "a/b")
}

func invisibleUntilWhole(t *testing.T, s store.Store) {
	must(t, s.Create(t.Context(), "a/b", func(w io.Writer) error {
		if _, err := w.Write(make([]byte, large)); err != nil {
			return err
		}
		if _, err := store.Get(t.Context(), s, "a/b"); !errors.Is(err, store.ErrNotFound) {
			t.Errorf("reading an unfinished object gave error %v", err)
		}
		return store.Walk(t.Context(), s, "", func(key string) error {
			return fmt.Errorf("%s is listed during a write", key)
		})
	}))
	wantKeys(t, s, "a/b")
}

func cancellation(t *testing.T, s store.Store) {
	putAll(t, s, "kept")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	wantErr(t, s.Create(ctx, "new", func(w io.Writer) error {
		_, err := w.Write([]byte("half"))
		cancel()
		return err
	}), context.Canceled)
	wantErr(t, store.Put(ctx, s, "new", nil), context.Canceled)
	wantErr(t, s.Delete(ctx, "kept"), context.Canceled)
	_, err := store.Get(ctx, s, "kept")
	wantErr(t, err, context.Canceled)
	_, err = s.List(ctx, "")
	wantErr(t, err, context.Canceled)
	wantKeys(t, s, "kept")
}

func ranges(t *testing.T, s store.Store) {
	const digits = "0123456789"
	putAll(t, s, digits)
	for _, c := range []struct {
		offset, length int64
		want           string
	}{
		{0, -1, digits}, {0, 10, digits}, {0, 1, "0"}, {3, 4, "3456"}, {7, -1, "789"},
		{0, 0, ""}, {3, 0, ""}, {7, 100, "789"}, {7, math.MaxInt64, "789"},
		{10, -1, ""}, {10, 1, ""}, {50, -1, ""}, {50, 5, ""},
	} {
		got, err := store.GetRange(t.Context(), s, digits, c.offset, c.length)
		if err != nil || string(got) != c.want {
			t.Errorf("%d bytes from %d: got %q, %v; want %q", c.length, c.offset, got, err, c.want)
		}
	}
	if _, err := store.GetRange(t.Context(), s, digits, -1, 1); err == nil {
		t.Error("a negative offset was accepted")
	}
}

func missing(t *testing.T, s store.Store) {
	wantMissing(t, s, "a")
	putAll(t, s, "a/b")
	for _, key := range []string{"a", "a/c", "a/b/c", "z/z"} {
		_, err := s.Open(t.Context(), key, 0, 0)
		wantErr(t, err, store.ErrNotFound)
		if !strings.Contains(err.Error(), key) {
			t.Errorf("%q does not name the key %s", err, key)
		}
	}
}

func list(t *testing.T, s store.Store) {
	wantKeys(t, s)
	putAll(t, s, "t/10/x", "t/1/y", "t/1/x", "t/1.json", "t/1-a", "t/1/deep/z", "top")
	for dir, want := range map[string][]string{
		"":     {"t/", "top"},
		"t/":   {"1-a", "1.json", "1/", "10/"},
		"t/1/": {"deep/", "x", "y"},
		"t/2/": nil,
		"top/": nil,
	} {
		got, err := s.List(t.Context(), dir)
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("List(%q) = %q, %v; want %q", dir, got, err, want)
		}
	}
}

func deletion(t *testing.T, s store.Store) {
	must(t, s.Delete(t.Context(), "never/there"))
	putAll(t, s, "t/1/x", "t/1/y", "t/10/x")
	for _, key := range []string{"t/1/x", "t/1/x", "t/1", "t/1/y/z", "t/1/y/z/z"} {
		must(t, s.Delete(t.Context(), key))
	}
	wantMissing(t, s, "t/1/x")
	wantKeys(t, s, "t/1/y", "t/10/x")
	must(t, store.DeleteAll(t.Context(), s, "t/1/"))
	wantKeys(t, s, "t/10/x")
	must(t, store.Put(t.Context(), s, "t/1/x", []byte("again")))
	wantObject(t, s, "t/1/x", []byte("again"))
}

func escapedNames(t *testing.T, s store.Store) {
	var keys []string
	for _, name := range []string{"acme", "Acme", ".", "..", "a/b", "a%2Fb", "a b+c?#", "\x00\xff", "é", "e\u0301", strings.Repeat("租", 21)} {
		keys = append(keys, "t/"+store.Escape(name)+"/x")
	}
	putAll(t, s, keys...)
	slices.Sort(keys)
	wantKeys(t, s, keys...)
	for _, key := range keys {
		wantObject(t, s, key, []byte(key))
	}
}

func badKeys(t *testing.T, s store.Store) {
	putAll(t, s, "a/b")
	for _, key := range []string{"", ".", "..", "../x", "a/../../x", "a/../a/b", "a/./b", "/a/b", "a//b", "a/b/", "a/\x00"} {
		if err := store.Put(t.Context(), s, key, nil); err == nil || errors.Is(err, store.ErrExists) {
			t.Errorf("Create(%q) was not refused: %v", key, err)
		}
		if _, err := store.Get(t.Context(), s, key); err == nil || errors.Is(err, store.ErrNotFound) {
			t.Errorf("Open(%q) was not refused: %v", key, err)
		}
		if err := s.Delete(t.Context(), key); err == nil {
			t.Errorf("Delete(%q) was not refused", key)
		}
	}
	for _, dir := range []string{"a", "/", "../", "a//", "a/../"} {
		if _, err := s.List(t.Context(), dir); err == nil {
			t.Errorf("List(%q) was not refused", dir)
		}
	}
	wantKeys(t, s, "a/b")
}
