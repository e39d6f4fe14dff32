package archive

import (
	"context"
	"errors"

	"github.com/tidemark-backup/tidemark/topology/store"
)

// Notes are documents that a source keeps for itself, where its database can keep nothing.
type Notes struct{ archive *Archive }

// Notes returns the notes of the archive's log.
func (a *Archive) Notes() Notes { return Notes{a} }

func (n Notes) dir() string            { return n.archive.sourceDir() + "notes/" }
func (n Notes) key(name string) string { return n.dir() + store.Escape(name) + ".json" }

// Put leaves a note of that name as it is.
func (n Notes) Put(ctx context.Context, name string, note any) error {
	return IgnoreExists(PutDocument(ctx, n.archive.store, n.key(name), note))
}

// Get reports whether there is such a note.
func (n Notes) Get(ctx context.Context, name string, note any) (bool, error) {
	err := GetDocument(ctx, n.archive.store, n.key(name), note)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// List returns the notes' names, in order.
func (n Notes) List(ctx context.Context) ([]string, error) {
	return n.archive.names(ctx, n.dir(), ".json")
}

// Delete removes a note, if it is there.
func (n Notes) Delete(ctx context.Context, name string) error {
	return n.archive.store.Delete(ctx, n.key(name))
}
