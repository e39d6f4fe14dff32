package coretest

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/tidemark-backup/tidemark/topology/store"
)

// Memory is a store for tests that write too many objects to wait for a disk. The
// zero value is empty.
type Memory struct{ objects sync.Map }

func (m *Memory) Create(ctx context.Context, key string, write func(io.Writer) error) error {
	var data bytes.Buffer
	if err := write(&data); err != nil {
		return err
	} else if err := ctx.Err(); err != nil {
		return err
	}
	if _, taken := m.objects.LoadOrStore(key, data.Bytes()); taken {
		return fmt.Errorf("%s: %w", key, store.ErrExists)
	}
	return nil
}

func (m *Memory) Open(_ context.Context, key string, offset, length int64) (io.ReadCloser, error) {
	object, ok := m.objects.Load(key)
	if !ok {
		return nil, fmt.Errorf("%s: %w", key, store.ErrNotFound)
	}
	r := bytes.NewReader(object.([]byte))
	if length < 0 {
		length = r.Size()
	}
	return io.NopCloser(io.NewSectionReader(r, offset, length)), nil
}

func (m *Memory) List(_ context.Context, dir string) ([]string, error) {
	var names []string
	for key := range m.objects.Range {
		if rest, ok := strings.CutPrefix(key.(string), dir); ok {
			names = append(names, strings.SplitAfterN(rest, "/", 2)[0])
		}
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

func (m *Memory) Delete(_ context.Context, key string) error {
	m.objects.Delete(key)
	return nil
}
