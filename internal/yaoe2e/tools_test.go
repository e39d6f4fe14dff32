package yaoe2e

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/samples"
)

func TestTheDemoSaysThatItsClusterIsSimulated(t *testing.T) {
	t.Parallel()
	temp := t.TempDir()
	// With no PATH it can find no server to start.
	r := bintest.Spawn(t, t.TempDir(), []string{"TMPDIR=" + temp, "PATH="}, bintest.Binary(t), "demo", "--engine", "yaobase").Wait()
	r.Exits(0).Prints("The cluster is simulated", "All 1000 rows are what the cluster held", "Done.")
	if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
		t.Errorf("the demo left %v behind (%v)", left, err)
	}
	bintest.Spawn(t, temp, nil, bintest.Binary(t), "demo", "--engine", "oracle").Wait().Fails(bintest.ExitUsage, "--engine")
}

func TestInspectTellsEachKindOfFile(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	accounts := openAccounts(c, acme, 3)
	nextVersion(c)
	pay(c, accounts)
	s.once()
	file := c.Files(accounts, 0)[0]
	for path, phrase := range map[string]string{
		c.LogDir():                     `"verdict":"wait"`,
		filepath.Join(c.LogDir(), "7"): `"seq":5000`,
		c.DataDirs()[0]:                `"row_count":3`,
		filepath.Join(filepath.Dir(file), "idx_2_1"): `"row_count":3`,
		file: `"compressor":"none"`,
		s.path(storeDir, s.objects("tenants/", ".sst")[0]):  `"compressor":"none"`,
		s.path(storeDir, s.objects("tenants/", ".avro")[0]): `{"increment":"7"}`,
	} {
		s.ok("inspect", path).Prints(phrase)
	}
	s.run("inspect", t.TempDir()).Fails(bintest.ExitUsage, "is a folder")

	data := read(t, file)
	data[60] ^= 1
	must(t, os.WriteFile(s.path("damaged"), data, 0o600))
	s.run("inspect", s.path("damaged")).Fails(bintest.ExitDamage, s.path("damaged"), "offset 0", "checksum")
}

func TestRewriteGivesWhatYaoBaseWrote(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil, nil)
	dir := samples.Dir(t, "yaobase", "sstable", "new-version")
	for _, pair := range [][2]string{{"a", "b"}, {"b", "a"}} {
		in, want, out := filepath.Join(dir, pair[0]+".sst"), filepath.Join(dir, pair[1]+".sst"), s.path(pair[1])
		description, _, _ := strings.Cut(s.ok("inspect", want).Stdout, "\n")
		meta := bintest.Decode[struct {
			ID      json.Number `json:"table_id"`
			Version json.Number `json:"table_version"`
		}](bintest.Result{T: t, Stdout: description})
		rewrite := []string{"yaobase", "rewrite", "--table-id", meta.ID.String(), "--table-version", meta.Version.String(), in, out}
		if s.ok(rewrite...); !bytes.Equal(read(t, out), read(t, want)) {
			t.Errorf("%s is not %s", out, want)
		}
		s.run(rewrite...).Fails(bintest.ExitUnsafe)
		s.run("yaobase", "rewrite", "--table-id", "0", in, s.path("zero")).Fails(bintest.ExitUsage)
	}
}
