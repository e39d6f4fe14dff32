package sstable

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
)

func BenchmarkFile(b *testing.B) {
	for _, compressor := range []string{"none", tablewriter.Snappy} {
		s := spec()
		s.BlockSize, s.Compressor = 0, compressor
		path := save(b, tablewriter.Bytes(s, rows(2_000_000)))
		f := get(OpenPath(path))(b)
		defer f.Close()
		out := filepath.Join(b.TempDir(), "out")
		run := func(name string, do func(*os.File) error) {
			b.Run(compressor+"/"+name, func(b *testing.B) {
				b.SetBytes(f.Size)
				for b.Loop() {
					w := get(os.Create(out))(b)
					must(b, do(w))
					must(b, w.Close())
					must(b, os.Remove(out))
				}
			})
		}
		run("cp", func(*os.File) error { return errors.Join(os.Remove(out), exec.Command("cp", path, out).Run()) })
		run("Copy", func(w *os.File) error { return f.Copy(w) })
		run("Rewrite", func(w *os.File) error { _, err := f.Rewrite(w, 20001, 7); return err })
		run("Verify", func(*os.File) error { _, err := f.Verify(); return err })
	}
}
