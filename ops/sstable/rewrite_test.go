package sstable

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func table(id, version int64) []byte {
	spec := tablewriter.Spec{TableID: id, Version: version, Key: []tablewriter.Column{{ID: 16, Type: yaobase.Int}}, BloomRows: 4}
	return tablewriter.Bytes(spec, []tablewriter.Row{{{Type: yaobase.Int, Int: 1}}})
}

func save(t *testing.T, file []byte) string {
	path := filepath.Join(t.TempDir(), "in")
	if err := os.WriteFile(path, file, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestRewrite(t *testing.T) {
	for want, version := range map[int64]*int64{7: nil, 0: new(int64(0)), 12: new(int64(12))} {
		dir := t.TempDir()
		r, err := Rewrite(t.Context(), save(t, table(3001, 7)), filepath.Join(dir, "out"), 1<<32-1, version)
		if err != nil {
			t.Fatal(err)
		}
		got, _ := os.ReadFile(r.Path)
		if left, _ := os.ReadDir(dir); !bytes.Equal(got, table(1<<32-1, want)) || len(left) != 1 || r.TableVersion != want || r.FromTableID != 3001 {
			t.Errorf("version %d: got %+v, and the files %v", want, r, left)
		}
	}
}

func TestFailureLeavesNothing(t *testing.T) {
	damaged := table(3001, 7)
	damaged[48] ^= 1
	good := save(t, table(3001, 7))
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for name, c := range map[string]struct {
		ctx         context.Context
		in, out     string
		id, version int64
		want        fault.Kind
	}{
		"id 0":             {t.Context(), good, "out", 0, 1, fault.Usage},
		"id of 33 bits":    {t.Context(), good, "out", 1 << 32, 1, fault.Usage},
		"negative version": {t.Context(), good, "out", 1, -1, fault.Usage},
		"no input":         {t.Context(), good + "x", "out", 1, 1, fault.Usage},
		"a folder":         {t.Context(), t.TempDir(), "out", 1, 1, fault.Usage},
		"no folder":        {t.Context(), good, "no/out", 1, 1, fault.Usage},
		"damaged block":    {t.Context(), save(t, damaged), "out", 1, 1, fault.Damage},
		"empty input":      {t.Context(), save(t, nil), "out", 1, 1, fault.Damage},
		"interrupted":      {cancelled, good, "out", 1, 1, fault.Transient},
	} {
		dir := t.TempDir()
		_, err := Rewrite(c.ctx, c.in, filepath.Join(dir, c.out), c.id, &c.version)
		if left, _ := os.ReadDir(dir); err == nil || fault.KindOf(err) != c.want || len(left) > 0 {
			t.Errorf("%s: %v, leaving %v", name, err, left)
		}
	}
}

func TestNothingIsOverwritten(t *testing.T) {
	in := save(t, table(3001, 7))
	_, before := Rewrite(t.Context(), in, in, 5, nil)
	out := filepath.Join(t.TempDir(), "out")
	meanwhile := create(out, func(w io.Writer) error {
		_, err := w.Write([]byte("ours"))
		return errors.Join(err, os.Link(in, out))
	})
	got, _ := os.ReadFile(out)
	if fault.KindOf(before) != fault.Unsafe || fault.KindOf(meanwhile) != fault.Unsafe || !bytes.Equal(got, table(3001, 7)) {
		t.Errorf("got %v and %v", before, meanwhile)
	}
}
