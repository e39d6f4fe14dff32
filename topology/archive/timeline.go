package archive

import (
	"context"

	"github.com/tidemark-backup/tidemark/schemas"
)

// Timeline marks the end of one timeline of a tenant, and the start of the next.
// All of them stay restorable: a time falls in exactly one.
type Timeline struct {
	// Number counts from 2; a tenant's first timeline has no record.
	Number int64        `json:"timeline"`
	From   schemas.Time `json:"from"`
	// Cause says what was promoted or undone.
	Cause string `json:"cause"`
}

func (a *Archive) timelines(tenant string) series {
	return series{a.tenantDir(tenant) + "meta/timelines/", "", ".json"}
}

// BeginTimeline records a promotion, or its undoing.
func (a *Archive) BeginTimeline(ctx context.Context, tenant string, from schemas.Time, cause string) (Timeline, error) {
	n, err := a.claim(ctx, a.timelines(tenant), 1, struct {
		From  schemas.Time `json:"from"`
		Cause string       `json:"cause"`
	}{from, cause})
	return Timeline{Number: n + 1, From: from, Cause: cause}, err
}

// Timelines returns a tenant's timelines after the first.
func (a *Archive) Timelines(ctx context.Context, tenant string) ([]Timeline, error) {
	numbers, err := a.timelines(tenant).list(ctx, a.store)
	timelines := []Timeline{}
	for _, n := range numbers {
		t := Timeline{Number: n + 1}
		if err := GetDocument(ctx, a.store, a.timelines(tenant).key(n), &t); err != nil {
			return timelines, err
		}
		timelines = append(timelines, t)
	}
	return timelines, err
}
