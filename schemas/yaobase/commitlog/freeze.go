package commitlog

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

const freezeFormat = 4

// ErrIncomplete means that the schema of a freeze is not all committed. Its last
// parts may follow, unless the leader changed while it was writing them.
var ErrIncomplete = errors.New("the schema of a freeze is incomplete")

// Version is the version of an in-memory table.
type Version struct {
	Major                 int64
	FirstMinor, LastMinor uint16
}

// Freeze ends one version of the in-memory table and begins the next.
type Freeze struct {
	// Seq is the record's. Transactions before it belong to Frozen, later ones to Active.
	Seq            int64
	Frozen, Active Version
	// File is the id of the file that the freeze says it opens.
	File int64
	Time int64 // microseconds since 1970
	// Flags has 1 for a major bulk load and 2 for a minor one.
	Flags int64
}

// Major reports whether the freeze ends a major version, which a baseline is made of.
func (f Freeze) Major() bool { return f.Frozen.Major != f.Active.Major }

func (d *decoder) version() Version {
	n := uint64(d.le64())
	return Version{int64(n >> 32), uint16(n >> 16), uint16(n)}
}

// decodeFreezePart decodes a freeze block and the part of a snapshot behind it.
func decodeFreezePart(b []byte) (f Freeze, part *snapshot, err error) {
	d := decoder{b: b}
	if format := d.le32(); format != freezeFormat {
		d.failf("unknown freeze format %d", format)
	}
	skip(5, d.le32)
	f.Active, f.Frozen, f.File, f.Time, f.Flags = d.version(), d.version(), d.le64(), d.le64(), d.le64()
	if d.err != nil {
		return f, nil, d.err
	}
	part, err = decodeSnapshot(d.b)
	return f, part, err
}

func (e *envelope) freeze() (f Freeze, part *snapshot, slack int, err error) {
	var c Cells
	c.start(e.stream, freezeForm)
	ok := c.Next() && c.Table == yaobase.None && c.Value.Type == yaobase.Varchar
	block := c.Value.Bytes
	if !ok || c.Next() {
		c.d.failf("a freeze is not a single cell outside any table")
	}
	if c.d.err != nil {
		return f, nil, 0, c.d.err
	}
	f, part, err = decodeFreezePart(block)
	return f, part, c.slack(), err
}

// Freezes returns the committed freezes that the log still has, oldest first. It
// reads the first record of each file, and the log just before the newest freeze, to
// be sure that no failover took that freeze back.
func (l Log) Freezes() ([]Freeze, error) {
	point, err := l.CommitPoint()
	if err != nil {
		return nil, err
	} else if point == 0 {
		return nil, fmt.Errorf("%s is missing or empty; check the path, and that the TransServer is running", l.commitPointPath())
	}
	var freezes []Freeze
	files, err := l.files(func(r *Record) error {
		if r.Seq >= point || r.command != cmdEnvelope {
			return nil
		}
		e, err := decodeEnvelope(r.payload)
		if err == nil && e.flag == flagFreeze {
			var f Freeze
			if f, _, _, err = e.freeze(); err == nil && f.File != r.File {
				err = fmt.Errorf("a freeze says that it opens file %d", f.File)
			}
			f.Seq = r.Seq
			freezes = append(freezes, f)
		}
		if err != nil {
			return r.Damage(err)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	for ; len(freezes) > 0; freezes = freezes[:len(freezes)-1] {
		at := slices.IndexFunc(files, func(file File) bool { return file.ID == freezes[len(freezes)-1].File })
		if stale, err := discarded(files[:at+1]); err != nil {
			return nil, err
		} else if !stale {
			break
		}
	}
	return freezes, nil
}

// Complete returns the Frozen event of one of the log's Freezes, which has its schema and
// the seq of its last part. It may fail with ErrIncomplete or ErrRecycled, and waits out
// the log's Patience if it meets damage.
func (l Log) Complete(freeze Freeze) (*Event, error) {
	point, err := l.CommitPoint()
	if err != nil {
		return nil, err
	}
	f := Follower{
		log: l, located: true, next: freeze.Seq, point: max(point, freeze.Seq+1),
		at: cursor{Place: fileStart(l.Dir, freeze.File), seq: freeze.Seq, ahead: readAhead},
	}
	defer f.Close()
	var a Assembler
	for {
		r, err := f.Next()
		if err != nil {
			return nil, err
		} else if r == nil && f.next >= f.point {
			break
		} else if r == nil {
			time.Sleep(20 * time.Millisecond)
			continue
		}
		e, err := a.Add(r)
		if err != nil {
			return nil, err
		} else if e.Kind == Frozen && e.First == freeze.Seq {
			return e, nil
		} else if a.schema.first != freeze.Seq || e.Kind == Transaction || e.Kind == Commit {
			break
		}
	}
	return nil, fmt.Errorf("%w: record %d of %s", ErrIncomplete, freeze.Seq, l.Dir)
}
