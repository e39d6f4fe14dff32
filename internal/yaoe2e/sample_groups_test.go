package yaoe2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
)

func TestSampleGroupsAreArchivedButNotCut(t *testing.T) {
	t.Parallel()
	groups := []string{sampleLog(t, "two-phase/group0"), sampleLog(t, "two-phase/group1")}
	s := youngSite(t, groups...)
	s.once()
	tenants := []string{acme, globex, initech}
	for group, folder := range []string{"/incremental/", "/shards/1/incremental/"} {
		// What was rolled back or is undecided must not be there.
		var got, want []string
		for _, r := range decodeLines[logged](t, groups[group], "expected.jsonl") {
			if id := r.Txn; r.Cmd == logwriter.CmdCommit {
				want = append(want, fmt.Sprintf("%d/%d/%s/%d at 1:0/%X", id.Start, id.Descriptor, id.Server.IP, id.Server.Port, r.Seq))
			}
		}
		for _, tenant := range tenants {
			for _, key := range s.objects("tenants/core/"+tenant+folder, ".avro") {
				got = append(got, s.branches(key)...)
			}
		}
		slices.Sort(got)
		if slices.Sort(want); len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("branches of group %d:\n got %q\nwant %q", group, got, want)
		}
	}
	for _, tenant := range tenants {
		for _, at := range []string{"2026-01-01T00:00:10Z", "latest"} {
			s.run("export", tenant, "--at", at).Fails(bintest.ExitNotRestorable, "shards")
		}
	}
	t.Run("restore", func(t *testing.T) {
		s := *s
		s.t = t
		s.run("restore", acme, "--at", "2026-01-01T00:00:10Z", "--into", maria(t).URL()).Fails(bintest.ExitNotRestorable, "shards")
	})
}

// branches lists an object's two-phase transactions.
func (s *site) branches(key string) (found []string) {
	s.t.Helper()
	for line := range strings.Lines(s.ok("inspect", s.path(storeDir, key)).Stdout) {
		var record struct {
			Position string
			Branch   *struct {
				ID string `json:"global_id"`
			}
		}
		if must(s.t, json.Unmarshal([]byte(line), &record)); record.Branch != nil {
			found = append(found, record.Branch.ID+" at "+record.Position)
		}
	}
	return found
}
