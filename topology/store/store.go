// Package store is the contract of the object store that holds all of
// Tidemark's durable state. Implementations live in its subfolders.
package store

import (
	"context"
	"errors"
	"io"
)

// Errors that callers choose on. Implementations wrap them with the key.
var (
	ErrExists   = errors.New("object already exists")
	ErrNotFound = errors.New("object not found")
)

// Store holds immutable objects under slash-separated keys. Build a key's
// segments from users' names with Escape. All methods are safe for concurrent
// use, from any number of processes.
type Store interface {
	// Create stores what write produces under key, unless the key is taken
	// (ErrExists). The object appears whole or not at all, and is durable on
	// return. An error from write is returned, and nothing is stored.
	Create(ctx context.Context, key string, write func(io.Writer) error) error

	// Open reads length bytes from offset, or to the end if length is negative.
	// A range that passes the end of the object is cut short there.
	Open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, error)

	// List returns the sorted names directly under dir, which is empty or ends
	// in a slash. Folders end in a slash too, and may turn out to be empty.
	// A dir that holds nothing lists as empty.
	List(ctx context.Context, dir string) ([]string, error)

	// Delete removes an object. Removing an absent one is not an error.
	Delete(ctx context.Context, key string) error
}

// Put creates a small object.
func Put(ctx context.Context, s Store, key string, data []byte) error {
	return s.Create(ctx, key, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// Get reads a small object whole.
func Get(ctx context.Context, s Store, key string) ([]byte, error) {
	return GetRange(ctx, s, key, 0, -1)
}

// GetRange reads a range of an object, as Store.Open selects it.
func GetRange(ctx context.Context, s Store, key string, offset, length int64) ([]byte, error) {
	r, err := s.Open(ctx, key, offset, length)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(r)
	return data, errors.Join(err, r.Close())
}

// Walk calls visit with the key of every object under dir, in order.
func Walk(ctx context.Context, s Store, dir string, visit func(key string) error) error {
	names, err := s.List(ctx, dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		if name[len(name)-1] == '/' {
			err = Walk(ctx, s, dir+name, visit)
		} else {
			err = visit(dir + name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// DeleteAll removes every object under dir.
func DeleteAll(ctx context.Context, s Store, dir string) error {
	return Walk(ctx, s, dir, func(key string) error { return s.Delete(ctx, key) })
}
