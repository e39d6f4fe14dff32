package bypass

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// loadCommands is one chain, so that nothing is loaded after a step has failed. What
// only the operator knows is a shell variable, which stops the chain while it is unset.
func (r *Request) loadCommands(v *view) []string {
	lines := []string{
		"# Run this on one DataServer, as the user that runs it, who must be able to read the stage.",
		"# That server must have been started with bypass_sstable_loader_thread_num from 1 to 10.",
		"# Paths are as Tidemark sees them. Any of the server's disks that has room will do.",
		"# If sha256sum names a file, delete that from the stage and stage again.",
	}
	unknown := []string{"DATASERVER_IP", "DATASERVER_PORT"}
	var disk, folders string
	version := "$SERVING_VERSION"
	if len(v.servers) == 0 {
		unknown = append(unknown, "DATA_DIR")
		disk = `"$DATA_DIR"/1/` + quote(r.Cluster.App)
		folders = `for disk in "$DATA_DIR"/[0-9]*/` + quote(r.Cluster.App) + `; do mkdir -p "$disk"/bypass || exit; done`
	} else {
		s := v.servers[max(0, slices.IndexFunc(v.servers, func(s *server) bool { return s.serving > 0 }))]
		disk, folders = quote(s.disks[0].Path), "mkdir -p"
		for _, d := range s.disks {
			folders += " " + quote(filepath.Join(d.Path, "bypass"))
		}
		if s.serving > 0 && !v.merging() {
			version = strconv.FormatInt(s.serving, 10)
		}
	}
	if strings.Contains(version, "$") {
		unknown = append(unknown, "SERVING_VERSION")
	}
	var required, ids []string
	for _, name := range unknown {
		required = append(required, `"${`+name+`:?}"`)
	}
	for _, t := range r.Tables {
		ids = append(ids, strconv.FormatInt(t.ID, 10))
	}
	// Copies are made and checked beside bypass, where the loader would take a part for a whole.
	incoming, sums := disk+"/incoming-"+ids[0], quote(filepath.Join(r.Dir, sumsName))
	return append(lines,
		"# Set "+strings.Join(unknown, ", ")+" first. The reply comes before the load, and says nothing of it.",
		"( : "+strings.Join(required, " ")+" &&",
		"  test -s "+sums+" &&",
		"  "+folders+" &&",
		"  mkdir -p "+incoming+" &&",
		"  cp -R "+quote(filepath.Join(r.Dir, loadName))+"/. "+incoming+" &&",
		"  ( cd "+incoming+" && sha256sum --quiet -c "+sums+" && cut -c 67- "+sums+" | xargs -I @ mv @ ../bypass/ ) &&",
		"  rmdir "+incoming+" &&",
		`  ds_admin -s "$DATASERVER_IP" -p "$DATASERVER_PORT" -i "load_sstables `+version+" 0 "+strings.Join(ids, ",")+`"`,
		")",
	)
}

// catalogueNotes are comments only: no sequence is known to work.
func (r *Request) catalogueNotes() []string {
	lines := []string{
		"# A load does not make the rows visible: the catalogue must then point each table at its new id.",
		"# That step has never been confirmed on a cluster, so agree on it with YaoBase's operators.",
		"# The AdminServer does it for packet 3005, which no shipped command sends.",
		"# `as_admin force_cs_report` only has the DataServers report their tablets.",
		"# The files name columns by these ids. The tables that Tidemark makes have them, less any dropped and plus any added since:",
	}
	for _, t := range r.Tables {
		var columns []string
		for _, c := range t.Definition.Columns {
			columns = append(columns, fmt.Sprintf("%d %q", c.ID, c.Name))
		}
		// Quoting keeps a name with a line break inside its comment.
		lines = append(lines, fmt.Sprintf("#   %q: id %d, columns %s", r.Standby+"."+t.Name, t.ID, strings.Join(columns, ", ")))
	}
	return lines
}

func quote(word string) string {
	if word != "" && strings.Trim(word, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-") == "" {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
