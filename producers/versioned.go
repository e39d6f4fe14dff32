package producers

import (
	"context"
	"fmt"
	"io"

	"github.com/tidemark-backup/tidemark/schemas"
)

// Versioned is a Source whose snapshots are not taken on demand: they are versions that
// the database made by itself, at places in the past. Its Tip has no time.
type Versioned interface {
	// Start is where a new era begins.
	Start(ctx context.Context) (Tip, error)
	// Version is where a Snapshot would be now.
	Version(ctx context.Context) (Tip, error)
	// Holds reports whether the log is still the one that gave a watermark, as far as it can tell.
	Holds(ctx context.Context, archived schemas.Mark) (bool, error)
}

// Files is a Snapshot whose ranges are files of the engine's own. Its Read is not used.
type Files interface {
	// Copy offers a range's file to keep. If the file's Write finds it damaged or gone,
	// Copy may offer a replica.
	Copy(ctx context.Context, table int64, r schemas.Range, keep func(File) error) error
}

// File is one range of a table.
type File struct {
	// Format is schemas.TabletEmpty if there is nothing to write.
	Format string
	// Origin is the same for two files only if their content is.
	Origin string
	Rows   int64
	// Write copies the file, and checks it on the way.
	Write func(io.Writer) error
}

// Notes are documents in the store, for a source whose database can keep nothing for it.
type Notes interface {
	// Put leaves a note of that name as it is.
	Put(ctx context.Context, name string, note any) error
	Get(ctx context.Context, name string, note any) (found bool, err error)
	List(ctx context.Context) ([]string, error)
	Delete(ctx context.Context, name string) error
}

// TenantError is why one tenant of shared tables can have no baseline, while the others can.
type TenantError struct {
	Tenant string
	Cause  error
}

func (e *TenantError) Error() string { return fmt.Sprintf("tenant %q: %v", e.Tenant, e.Cause) }
func (e *TenantError) Unwrap() error { return e.Cause }

// DamagedLog is a committed part of the source's log that cannot be read. Its cause is
// fault.Damage.
type DamagedLog struct{ Cause error }

func (e *DamagedLog) Error() string { return e.Cause.Error() }
func (e *DamagedLog) Unwrap() error { return e.Cause }
