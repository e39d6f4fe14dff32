package yaoe2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/mariaserver"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/standin"
	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

type stagedReport struct {
	Status, Standby, Job string
	Stage                struct {
		Files, Rows int
		Loaded      bool
		IDs         map[string]int64 `json:"table_ids"`
		Waiting     []string
	}
}

func (s *site) wantStaged(args ...string) stagedReport {
	s.t.Helper()
	report := bintest.Decode[stagedReport](s.ok(append(args, "--json")...))
	wantEqual(s.t, "status", report.Status, "staged")
	return report
}

// runScript runs what a staged restore printed, with a ds_admin that only says what it is asked.
func runScript(t *testing.T, script string) string {
	t.Helper()
	bin := t.TempDir()
	must(t, os.WriteFile(filepath.Join(bin, "ds_admin"), []byte("#!/bin/sh\necho \"$@\"\n"), 0o700))
	shell := exec.CommandContext(t.Context(), "sh", "-c", script)
	shell.Env = []string{"PATH=" + bin + ":" + os.Getenv("PATH"), "DATASERVER_IP=unused", "DATASERVER_PORT=0"}
	out, err := shell.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s\n%s", err, out, script)
	}
	return string(out)
}

func TestABypassLoadAndThenTheLog(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog, TabletRows: 4, Disks: 2})
	accounts := openAccounts(c, acme, 10)
	c.CreateTable(acme, "unused", 1, cluster.Column("id", yaobase.Int), cluster.Column("n", yaobase.Int))
	version := c.Freeze()
	c.Merge()
	c.DropColumn(accounts, "owner")
	later := c.CreateTable(acme, "later", 1, cluster.Column("id", yaobase.Int), cluster.Column("balance", yaobase.Int))
	at := pay(c, accounts, later)
	server := mariaserver.ForTest(t, mariaserver.Options{ANSIQuotes: true})
	sqlServer := standin.Start(t, server, standin.Options{})
	s.source["url"] = sqlServer.URL()
	s.once()

	restore := []string{"restore", acme, "--at", at.At(), "--stage", s.path("stage"), "--table-id", "accounts=20001,unused=20002"}
	report := s.wantStaged(restore...)
	wantEqual(t, "files, rows and ids", fmt.Sprint(report.Stage.Files, report.Stage.Rows, report.Stage.IDs), fmt.Sprint(len(c.Files(accounts, 0))+1, 10, map[string]int64{"accounts": 20001, "unused": 20002}))
	s.run(restore[:4]...).Fails(bintest.ExitUsage, "begun with --stage")
	s.run("verify", report.Standby).Fails(bintest.ExitUnsafe, "has not finished")

	if asked := runScript(t, s.ok(restore...).Stdout); !strings.Contains(asked, fmt.Sprintf("load_sstables %d 0 20001,20002", version)) {
		t.Fatalf("ds_admin was asked %q", asked)
	}
	wantEqual(t, "loaded, before the loader has run", s.wantStaged(restore...).Stage.Loaded, false)
	outcome, err := c.Servers[0].Load(version, 20001, 20002)
	must(t, err)
	wantEqual(t, "the loader's outcome", outcome, tablewriter.Succeeded)
	wantEqual(t, "loaded", s.wantStaged(restore...).Stage.Loaded, true)

	// The stand-in reads no SSTables, so it is given their rows.
	for id := range 10 {
		server.Exec(t, fmt.Sprintf(`INSERT INTO %q.accounts (id, balance) VALUES (%d, 1000)`, report.Standby, id))
	}
	s.wantStaged(restore...)
	for name, id := range report.Stage.IDs {
		sqlServer.SetTableID(t, report.Standby, name, id)
	}
	wantEqual(t, "standby", s.restore(acme, restore[2:]...), report.Standby)
	wantRows(t, "the standby", readBack(t, server, report.Standby), at.Rows(acme))
	if mapping := s.ok("inspect", s.path(storeDir, "jobs", report.Job, "mapping.json"), "--json").Stdout; !strings.Contains(mapping, fmt.Sprintf(`"%d":{"id":20001,`, accounts)) {
		t.Errorf("the mapping does not have the loaded id: %s", mapping)
	}
	s.ok(restore...).Prints("Already done")

	bySQL := s.restore(acme, "--at", "latest")
	s.run("restore", acme, "--at", "latest", "--stage", s.path("other"), "--as", bySQL).Fails(bintest.ExitUsage, "begun without --stage")
}

func TestStagingRefusesWhatTheLoaderWouldGetWrong(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	accounts := openAccounts(c, acme, 10)
	version := c.Freeze()
	c.Merge()
	pay(c, accounts)
	s.once()
	stage := func(dir string, flags ...string) []string {
		return append([]string{"restore", acme, "--at", "latest", "--stage", s.path(dir)}, flags...)
	}
	s.run(stage("a", "--table-id", fmt.Sprint("accounts=", accounts))...).Fails(bintest.ExitUnsafe)
	s.run(stage("b", "--table-id", "acounts=20001")...).Fails(bintest.ExitUsage, "acounts")
	s.run(stage("c", "--follow")...).Fails(bintest.ExitUsage, "--follow")
	s.ok(stage("d", "--dry-run")...)
	if _, err := os.Stat(s.path("d")); err == nil {
		t.Error("a dry run staged files")
	}

	id := s.wantStaged(stage("e")...).Stage.IDs["accounts"]
	runScript(t, s.ok(stage("e")...).Stdout)
	waiting := filepath.Join(c.Servers[0].Bypass(1), fmt.Sprintf("%d-000000", id))
	data := read(t, waiting)
	data[60] ^= 1
	must(t, os.WriteFile(waiting, data, 0o600))
	outcome, err := c.Servers[0].Load(version, id)
	must(t, err)
	wantEqual(t, "the loader's word on a damaged block", outcome, tablewriter.Succeeded)
	s.run(stage("e")...).Fails(bintest.ExitDamage)
}
