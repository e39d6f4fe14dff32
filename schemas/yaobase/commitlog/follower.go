package commitlog

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

// Neither of these has a fault kind: what it means is for the caller to say.
var (
	// ErrRecycled means that the server has reused the file with the record wanted.
	ErrRecycled = errors.New("the log has been recycled")
	// ErrEndsEarly means that the log stops short of where reading was to start: it
	// is a lagging replica's, or another log altogether.
	ErrEndsEarly = errors.New("the log ends early")
)

// Follower reads the committed records of a log that a server may be writing. It is
// for one goroutine.
type Follower struct {
	log     Log
	at      cursor
	located bool
	next    int64 // the seq to give next; the cursor may still be before it
	point   int64 // the highest commit point seen
	stuck   time.Time
}

// Follow starts reading at seq. If that is the record just before the oldest file,
// which can only have been a file switch, reading starts with the one after it.
//
// ErrRecycled and ErrEndsEarly come from Follow, or from Next if the log does not
// tell yet. Records can also be recycled while they are being followed.
func (l Log) Follow(seq int64) (*Follower, error) {
	point, err := l.CommitPoint()
	if err != nil {
		return nil, err
	}
	f := &Follower{log: l, at: cursor{ahead: readAhead}, next: max(seq, 1), point: point}
	if _, err := f.locate(); err != nil {
		return nil, err
	}
	return f, nil
}

// Seq returns the seq of the record that Next gives next.
func (f *Follower) Seq() int64 { return f.next }

// CommitPoint returns the highest commit point seen, which is 0 while there is none.
// While Seq is below it, a nil from Next does not mean that the log has been read.
func (f *Follower) CommitPoint() int64 { return f.point }

// Close releases the open file.
func (f *Follower) Close() { f.at.close() }

// Next returns the next committed record, valid until the next call, or nil if there
// is none yet. It never waits. A committed record that stays unreadable for the log's
// Patience is a fault.Damage. No error moves the follower past a record.
func (f *Follower) Next() (*Record, error) {
	for reopened := false; ; {
		if f.next >= f.point || !f.located {
			if ready, err := f.refresh(); !ready || err != nil {
				return nil, err
			}
		}
		what, err := f.at.peek()
		switch {
		case err != nil:
			f.at.close()
			return nil, err
		case what == "":
			if err := f.at.advance(); err != nil {
				return nil, err
			}
			if f.stuck = (time.Time{}); f.at.seq > f.next {
				f.next = f.at.seq
				return &f.at.record, nil
			}
			continue
		}
		// A descriptor follows a recycled file to its new name; the old name tells.
		if f.at.close(); !reopened {
			reopened = true
			continue
		}
		if what == noNextFile {
			ids, err := f.log.fileIDs()
			if err != nil {
				return nil, err
			}
			if len(ids) > 0 && ids[0] > f.at.File {
				f.located = false
				continue
			}
		}
		return nil, f.endure(what)
	}
}

// refresh reads the commit point, and reports whether there is a record to read.
func (f *Follower) refresh() (bool, error) {
	point, err := f.log.readCommitPoint()
	if err != nil {
		return false, err
	}
	if point > f.point {
		// What was read ahead was not committed then, and may have been replaced.
		f.point, f.at.unread = point, nil
	}
	if !f.located {
		if what, err := f.locate(); err != nil {
			return false, err
		} else if what != "" {
			return false, f.endure(what)
		}
	}
	return f.located && f.next < f.point, nil
}

// endure returns nil until the cursor has been stuck for too long.
func (f *Follower) endure(what found) error {
	if f.stuck.IsZero() {
		f.stuck = time.Now()
	}
	if time.Since(f.stuck) < cmp.Or(f.log.Patience, defaultPatience) {
		return nil
	}
	return f.at.unreadable(f.at.seq, what)
}

// locate puts the cursor at the start of a file from which the log leads to f.next,
// if the log tells yet. It returns what it found if a committed file has no start.
func (f *Follower) locate() (found, error) {
	files, err := f.log.Files()
	if err != nil {
		return "", err
	}
	oldest := slices.IndexFunc(files, func(file File) bool { return file.First != 0 })
	if oldest < 0 || files[oldest].First-1 > f.next {
		return f.beforeFiles(files, oldest)
	}
	if f.point == 0 {
		return "", nil
	}
	start := files[oldest]
	for i := len(files) - 1; i > oldest; i-- {
		if first := files[i].First; first == 0 || first > f.next || first >= f.point {
			continue
		}
		if stale, err := discarded(files[:i+1]); err != nil {
			return "", err
		} else if !stale {
			start = files[i]
			break
		}
	}
	f.at.moveTo(fileStart(f.log.Dir, start.ID), start.First)
	if f.next > f.point {
		ahead := cursor{Place: f.at.Place, seq: f.at.seq, ahead: readAhead}
		defer ahead.close()
		// Stopping below the commit point is damage, which Next reports.
		if what, err := ahead.reach(f.next); err != nil {
			return "", err
		} else if what != "" && ahead.seq >= f.point {
			return "", f.endsEarly(ahead.seq)
		}
	}
	f.next, f.located = max(f.next, start.First), true
	return "", nil
}

// beforeFiles explains why no file begins early enough. oldest is the first file
// with a readable start, or -1.
func (f *Follower) beforeFiles(files []File, oldest int) (found, error) {
	switch {
	case oldest == 0:
		return "", fmt.Errorf("%w: %s begins with record %d, and record %d is needed", ErrRecycled, f.log.Dir, files[0].First, f.next)
	case f.next > f.point && f.point > 0:
		return "", f.endsEarly(f.point)
	case f.next >= f.point:
		return "", nil
	case len(files) == 0:
		f.at.moveTo(Place{Path: f.log.Dir}, f.next)
		return noNextFile, nil
	}
	file := files[max(oldest-1, 0)]
	f.at.moveTo(fileStart(f.log.Dir, file.ID), anySeq)
	return file.instead, nil
}

func (f *Follower) endsEarly(end int64) error {
	return fmt.Errorf("%w: %s stops before record %d, and reading was to start at %d", ErrEndsEarly, f.log.Dir, end, f.next)
}
