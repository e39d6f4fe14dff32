package bypass

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"syscall"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Advance stages a restore's baseline if it is not staged, and looks whether it has been
// loaded. It is called again until it has.
func Advance(ctx context.Context, s applier.Staging) (*applier.Staged, error) {
	r := Request{Dir: s.Dir, Cluster: Cluster{DataDirs: s.DataDirs, App: s.App}, Standby: s.Standby}
	r.Baseline = fmt.Sprintf("%s %q %d %s", s.Manifest.Source, s.Manifest.Tenant, s.Manifest.Set, s.Manifest.Catalog.SHA256)
	result := &applier.Staged{Dir: s.Dir, Commands: []string{}, Waiting: []string{}, Warnings: []string{}}
	var err error
	if result.IDs, err = chooseIDs(s, r.Cluster); err != nil {
		return nil, err
	}
	for _, stored := range s.Manifest.Tables {
		name, wanted := s.Names[stored.ID]
		if !wanted {
			continue
		}
		t := Table{Name: name, ID: result.IDs[name], Tablets: tabletsOf(s, stored)}
		if t.Definition, err = yaobase.Defined(s.Stored, stored.ID); err != nil {
			return nil, err
		}
		r.Tables = append(r.Tables, t)
	}
	if result.Loaded = len(r.Tables) == 0; result.Loaded {
		return result, nil
	}

	staged, err := Stage(ctx, r)
	if err != nil {
		return nil, err
	}
	result.Files, result.Rows, result.Bytes, result.Commands = staged.Files, staged.Rows, staged.Bytes, staged.Commands
	status, err := Check(ctx, s.Dir, r.Cluster)
	if err != nil {
		return nil, err
	}
	for _, warning := range slices.Concat(staged.Warnings, status.Warnings) {
		if !slices.Contains(result.Warnings, warning) && !slices.Contains(status.Causes, warning) {
			result.Warnings = append(result.Warnings, warning)
		}
	}
	if result.Loaded = status.Loaded; !status.Loaded {
		result.Waiting = append([]string{fmt.Sprintf("the DataServers' indexes list %d of the %d files", status.Found, status.Files)}, status.Causes...)
		result.Commands = append(r.reservation(), result.Commands...)
	}
	return result, nil
}

func tabletsOf(s applier.Staging, stored schemas.TableManifest) (tablets []Tablet) {
	for _, t := range stored.Tablets {
		tablet := Tablet{Start: t.Start, End: t.End}
		if t.Format != schemas.TabletEmpty {
			tablet.Open = func(ctx context.Context) (io.ReaderAt, int64, error) {
				file, err := s.Fetch(ctx, t)
				return file, t.Length, err
			}
		}
		tablets = append(tablets, tablet)
	}
	return tablets
}

// chooseIDs takes the user's, then those that the directory was staged with, and then the
// next that the cluster is seen not to use.
func chooseIDs(s applier.Staging, c Cluster) (map[string]int64, error) {
	names := slices.Sorted(maps.Values(s.Names))
	for name := range s.IDs {
		if !slices.Contains(names, name) {
			return nil, fault.New(fault.Usage, "--table-id names %q, which is no table to be loaded; those are %s", name, strings.Join(names, ", "))
		}
	}
	ids := map[string]int64{}
	if p, err := readPlan(s.Dir); err == nil {
		for _, t := range p.Tables {
			ids[t.Name] = t.ID
		}
	} else if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR) {
		return nil, err
	}
	maps.Copy(ids, s.IDs)
	highest := int64(0)
	for _, name := range names {
		if _, chosen := ids[name]; chosen {
			continue
		}
		if highest == 0 {
			var err error
			if highest, err = HighestTableID(c); err != nil {
				return nil, fault.New(fault.Usage, "no unused table ids can be chosen (%w); give each table's with --table-id NAME=ID", err)
			}
			highest = slices.Max(append(slices.Collect(maps.Values(ids)), highest, s.Taken, yaobase.FirstUserTable))
		}
		highest++
		ids[name] = highest
	}
	return ids, nil
}

// reservation is a comment, as its answer decides whether the rest may be run.
func (r *Request) reservation() []string {
	var names, ids []string
	for _, t := range r.Tables {
		names, ids = append(names, r.Standby+"."+t.Name), append(ids, fmt.Sprint(t.ID))
	}
	return []string{
		"# First reserve the ids, unless you have, or a later CREATE TABLE could be given one of them:",
		fmt.Sprintf(`#   ds_admin -s "$ADMINSERVER_IP" -p "$ADMINSERVER_PORT" -i %s`, strings.NewReplacer("\n", "?", "\r", "?").Replace(quote("fetch_bypass_table_id "+strings.Join(names, ",")))),
		"# If it answers other ids than " + strings.Join(ids, ",") + ", stage those into an empty directory, with --table-id NAME=ID.",
	}
}
