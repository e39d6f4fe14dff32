package storetest

import (
	"context"
	"errors"
	"io"

	"github.com/tidemark-backup/tidemark/topology/store"
)

// Faulty injects faults into a Store. The hooks get the operation (create,
// open, list or delete) and its key or folder. Either may be nil, and both are
// called from whichever goroutines use the store.
type Faulty struct {
	Store store.Store

	// Before runs first. Its error is returned and the operation is not done.
	Before func(op, key string) error

	// After runs once the operation has succeeded. Its error is returned though
	// the effect stays, as when a reply is lost.
	After func(op, key string) error
}

var _ store.Store = Faulty{}

func (f Faulty) around(op, key string, do func() error) error {
	if f.Before != nil {
		if err := f.Before(op, key); err != nil {
			return err
		}
	}
	if err := do(); err != nil || f.After == nil {
		return err
	}
	return f.After(op, key)
}

// Create implements store.Store.
func (f Faulty) Create(ctx context.Context, key string, write func(io.Writer) error) error {
	return f.around("create", key, func() error { return f.Store.Create(ctx, key, write) })
}

// Open implements store.Store.
func (f Faulty) Open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, error) {
	var r io.ReadCloser
	err := f.around("open", key, func() (err error) {
		r, err = f.Store.Open(ctx, key, offset, length)
		return err
	})
	if err != nil && r != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, err
}

// List implements store.Store.
func (f Faulty) List(ctx context.Context, dir string) ([]string, error) {
	var names []string
	err := f.around("list", dir, func() (err error) {
		names, err = f.Store.List(ctx, dir)
		return err
	})
	if err != nil {
		return nil, err
	}
	return names, nil
}

// Delete implements store.Store.
func (f Faulty) Delete(ctx context.Context, key string) error {
	return f.around("delete", key, func() error { return f.Store.Delete(ctx, key) })
}
