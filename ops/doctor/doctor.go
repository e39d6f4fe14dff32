// Package doctor checks the sources, the bus and the store, and changes nothing.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/archive"
	"github.com/tidemark-backup/tidemark/topology/bus"
)

// Report holds every finding.
type Report struct {
	OK       bool      `json:"ok"`
	Findings []Finding `json:"findings"`
	problems int
	worst    fault.Kind
}

// Finding is a finding about one part of the site.
type Finding struct {
	Subject string `json:"subject"`
	schemas.Finding
}

// Err is nil unless there are problems. It has the kind of the gravest.
func (r *Report) Err() error {
	if r.OK {
		return nil
	}
	if r.problems == 1 {
		return fault.New(r.worst, "doctor found a problem; its fix is printed with it")
	}
	return fault.New(r.worst, "doctor found %d problems; each is printed with its fix", r.problems)
}

func (r *Report) add(subject string, f schemas.Finding, kind fault.Kind) {
	r.Findings = append(r.Findings, Finding{subject, f})
	if f.Severity == schemas.Problem {
		r.OK, r.problems, r.worst = false, r.problems+1, max(r.worst, kind)
	}
}

// note records an error as a problem, and otherwise what passed.
func (r *Report) note(subject string, err error, passed string) {
	if err == nil {
		r.add(subject, schemas.Finding{Severity: schemas.Passed, Message: passed}, 0)
		return
	}
	r.add(subject, schemas.FindingOf(schemas.Problem, err), fault.KindOf(err))
}

// Run checks everything, whatever it finds on the way.
func Run(ctx context.Context, s *site.Site) *Report {
	r := &Report{OK: true}
	r.note("store", s.Writable(), s.Config.Store+" is writable")
	var b bus.Bus
	if s.Embedded() {
		r.note("bus", s.DataDirWritable(), "embedded, in "+s.Config.DataDir)
	} else {
		var err error
		b, err = s.Bus(ctx)
		r.note("bus", err, fmt.Sprintf("%s answers at %s", s.Config.Bus.Kind, strings.Join(s.Config.Bus.Options.Addrs, ", ")))
	}
	for _, source := range s.Logs() {
		if source.Group != nil {
			r.checkGroup(ctx, s, b, source)
		} else {
			r.checkLog(ctx, s, b, source)
		}
	}
	return r
}

func (r *Report) checkLog(ctx context.Context, s *site.Site, b bus.Bus, source *site.Source) {
	subject := "source " + source.Name
	if source.Shard != 0 {
		subject += fmt.Sprintf(", shard %d", source.Shard)
	}
	findings, err := source.Database.Check(ctx)
	if err != nil {
		r.note(subject, err, "")
	}
	for _, f := range findings {
		r.add(subject, f, fault.Usage)
	}
	// Its other failures are among the findings.
	if err == nil {
		if err := s.CheckStore(ctx, source); fault.KindOf(err) == fault.Unsafe {
			r.note(subject, err, "")
		}
	}
	partitions := s.Partitions(source)
	id, err := source.Archive.Identity(ctx)
	if err == nil {
		partitions = id.Partitions
		for p := 0; p < partitions && err == nil; p++ {
			_, err = source.Archive.Head(ctx, p)
		}
	}
	if !errors.Is(err, archive.ErrEmpty) {
		r.note(subject, err, "its newest parts in the store are readable")
	}
	if b != nil {
		r.checkTopic(ctx, b, subject, source.Topic, partitions)
	}
}

func (r *Report) checkTopic(ctx context.Context, b bus.Bus, subject, name string, partitions int) {
	topic, err := b.Lookup(ctx, name)
	if errors.Is(err, bus.ErrNoTopic) {
		r.note(subject, nil, "`tidemark run` will create topic "+name)
		return
	}
	if err == nil && topic.Partitions < partitions {
		err = fault.New(fault.Usage, "topic %s has %d partitions, and the source needs %d; add partitions, or delete the topic", name, topic.Partitions, partitions)
	}
	r.note(subject, err, fmt.Sprintf("topic %s has %d partitions", name, topic.Partitions))
}
