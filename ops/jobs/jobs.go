// Package jobs keeps the state of backups and restores in the store, as objects
// that are only ever created: a job, each task it has done, and how it ended.
package jobs

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/archive"
	"github.com/tidemark-backup/tidemark/topology/store"
)

// Job is one backup or restore. It is the journal of its dag.
type Job struct {
	// ID sorts by time of creation.
	ID    string
	store store.Store
}

type header[Spec any] struct {
	Kind    string       `json:"kind"`
	Created schemas.Time `json:"created"`
	Spec    Spec         `json:"spec"`
}

// Create records a new job, with all that is needed to carry it on.
func Create(ctx context.Context, s store.Store, kind string, spec any) (*Job, error) {
	now := time.Now().UTC()
	j := &Job{ID: fmt.Sprintf("%s-%08x", now.Format("20060102-150405"), rand.Uint32()), store: s}
	return j, j.Put(ctx, "job", header[any]{Kind: kind, Created: schemas.TimeOf(now), Spec: spec})
}

// Open reads a job and its spec. An absent one wraps store.ErrNotFound.
func Open[Spec any](ctx context.Context, s store.Store, id string) (*Job, Spec, error) {
	j := &Job{ID: id, store: s}
	var h header[Spec]
	err := j.Get(ctx, "job", &h)
	return j, h.Spec, err
}

func (j *Job) dir() string { return "jobs/" + store.Escape(j.ID) + "/" }

// Put keeps a document with the job, unless it has one of that name.
func (j *Job) Put(ctx context.Context, name string, document any) error {
	return archive.IgnoreExists(archive.PutDocument(ctx, j.store, j.dir()+name+".json", document))
}

// Get reads what Put kept.
func (j *Job) Get(ctx context.Context, name string, into any) error {
	return archive.GetDocument(ctx, j.store, j.dir()+name+".json", into)
}

// Has is Get for a document that need not be there.
func (j *Job) Has(ctx context.Context, name string, into any) (bool, error) {
	err := j.Get(ctx, name, into)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// Append keeps one more document of a series, such as a job's verifications.
func (j *Job) Append(ctx context.Context, series string, document any) error {
	names, err := j.store.List(ctx, j.dir()+series+"/")
	if err != nil {
		return err
	}
	return archive.PutDocument(ctx, j.store, fmt.Sprintf("%s%s/%06d.json", j.dir(), series, len(names)+1), document)
}

// Last reads the document that was appended last, if there is one.
func (j *Job) Last(ctx context.Context, series string, into any) (bool, error) {
	names, err := j.store.List(ctx, j.dir()+series+"/")
	if err != nil || len(names) == 0 {
		return false, err
	}
	return j.Has(ctx, series+"/"+strings.TrimSuffix(names[len(names)-1], ".json"), into)
}

// Done lists the tasks that have been recorded.
func (j *Job) Done(ctx context.Context) ([]string, error) {
	names, err := j.store.List(ctx, j.dir()+"tasks/")
	var done []string
	for _, name := range names {
		if id, err := store.Unescape(strings.TrimSuffix(name, ".json")); err == nil {
			done = append(done, id)
		}
	}
	return done, err
}

// Record notes that a task is done.
func (j *Job) Record(ctx context.Context, task string) error {
	return j.Put(ctx, "tasks/"+store.Escape(task), struct {
		Done schemas.Time `json:"done"`
	}{schemas.TimeOf(time.Now())})
}

// Outcome is how a job ended. A job that can be resumed has none.
type Outcome struct {
	Ended schemas.Time `json:"ended"`
	Error string       `json:"error,omitempty"`
}

// End records the job's outcome, and then forgets its tasks.
func (j *Job) End(ctx context.Context, failure error) error {
	outcome := Outcome{Ended: schemas.TimeOf(time.Now())}
	if failure != nil {
		outcome.Error = failure.Error()
	}
	if err := j.Put(ctx, "outcome", outcome); err != nil {
		return err
	}
	return store.DeleteAll(ctx, j.store, j.dir()+"tasks/")
}

// Ended reports whether the job has an outcome.
func (j *Job) Ended(ctx context.Context) (bool, error) { return j.Has(ctx, "outcome", &Outcome{}) }

// Remove deletes a job that never got to do anything.
func (j *Job) Remove(ctx context.Context) error { return store.DeleteAll(ctx, j.store, j.dir()) }
