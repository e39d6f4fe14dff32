package doctor

import (
	"context"

	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/archive"
)

// Checked is the outcome of checking the store's objects.
type Checked struct {
	OK bool `json:"ok"`
	archive.Checked
}

// Err is nil unless there is damage.
func (c *Checked) Err() error {
	if c.OK {
		return nil
	}
	return fault.New(fault.Damage, "the store has damaged or missing objects (%d); put them back from a copy, and take a new baseline of each tenant they belong to", len(c.Damage))
}

// CheckStore reads every object that any source's history refers to.
func CheckStore(ctx context.Context, s *site.Site) (*Checked, error) {
	stage := s.Progress.Start("check", 0)
	defer stage.Abort()
	total := &Checked{Checked: archive.Checked{Damage: []string{}}}
	var logs []*site.Source
	for _, source := range s.Sources {
		stored, err := source.StoredLogs(ctx)
		if err != nil {
			return nil, source.Wrap(err)
		}
		logs = append(logs, stored...)
	}
	for _, source := range logs {
		checked, err := source.Archive.Check(ctx, stage.Add)
		if err != nil {
			return nil, source.Wrap(err)
		}
		total.Objects += checked.Objects
		total.Bytes += checked.Bytes
		total.Damage = append(total.Damage, checked.Damage...)
	}
	if total.Objects == 0 {
		return nil, fault.New(fault.Usage, "the store at %s holds nothing of the configured sources; correct `store`, or start `tidemark run`", s.Config.Store)
	}
	stage.Done()
	total.OK = len(total.Damage) == 0
	return total, nil
}
