package logwriter

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

const (
	blockAlign    = 512
	switchReserve = 1_966_592
	maxEnvelope   = 1_965_012
	fragmentSize  = 1_964_500
)

var endBlock = fields(bytes.Repeat([]byte("end_of_log_file"), 34)).zeros(2)

// Options shape a log. The zero value gives a server's defaults.
type Options struct {
	FirstFile, FirstSeq int64 // 1 by default
	// FileSize, 64 MiB by default, is what a finished file is extended to with zeros.
	// If it is negative, files are not extended.
	FileSize int64
	// SwitchAfter finishes a file with the batch that passes this offset. The default
	// is a server's: a batch's worth short of FileSize.
	SwitchAfter int64
	// CommitPointPath defaults to commit_point in the log's directory.
	CommitPointPath string
	// FragmentSize, if set, is the most bytes of an envelope that Transact puts in a record.
	FragmentSize int
	// PartSize, if set, is about the most bytes of a schema in a record.
	PartSize int
}

// Writer writes one log directory. Nothing counts as committed before Commit. It is for
// one goroutine, which may set the exported fields between calls.
type Writer struct {
	// Now is the leader's clock, in microseconds since 1970. It only moves when set.
	Now    int64
	Term   int64
	Leader Server

	dir       string
	options   Options
	file      *os.File // of at.file, once written to
	at        position
	oldest    int64
	tail      []position // of the records that are not committed
	heartbeat int64
	batch     []byte
}

type position struct{ seq, file, offset int64 }

// New starts a log in dir, which it creates. The first file comes with the first write.
func New(dir string, o Options) (*Writer, error) {
	o.FileSize = cmp.Or(o.FileSize, 64<<20)
	if o.SwitchAfter == 0 {
		if o.SwitchAfter = o.FileSize - switchReserve; o.FileSize < 0 {
			o.SwitchAfter = 64<<20 - switchReserve
		}
	}
	o.CommitPointPath = cmp.Or(o.CommitPointPath, filepath.Join(dir, "commit_point"))
	at := position{seq: cmp.Or(o.FirstSeq, 1), file: cmp.Or(o.FirstFile, 1)}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	return &Writer{Term: 1, dir: dir, options: o, at: at, oldest: at.file}, nil
}

// Seq returns the seq that the next record gets.
func (w *Writer) Seq() int64 { return w.at.seq }

// Position returns where the next record goes.
func (w *Writer) Position() (file, offset int64) { return w.at.file, w.at.offset }

// Path returns the path of a file.
func (w *Writer) Path(file int64) string { return filepath.Join(w.dir, strconv.FormatInt(file, 10)) }

// Close closes the current file. A later write opens it again.
func (w *Writer) Close() error {
	file := w.file
	if w.file = nil; file == nil {
		return nil
	}
	return file.Close()
}

// Write writes records as one batch, which ends in a heartbeat at Now and perhaps a
// file switch. It returns the seq of the last record given, or else the heartbeat's.
func (w *Writer) Write(records ...Record) (seq int64, err error) {
	seq = w.at.seq + int64(max(len(records)-1, 0))
	batch := w.padded(records)
	w.heartbeat = w.Now
	return seq, w.write(batch)
}

// Heartbeat writes what an idle leader does.
func (w *Writer) Heartbeat() (seq int64, err error) { return w.Write() }

// padded adds the records that close a batch.
func (w *Writer) padded(records []Record) []Record {
	padding := fields(nil).be64(0x0000DE6A9DE6A901).server(w.Leader).be64(w.Now, w.heartbeat)
	end := w.at.offset + int64(headSize+len(padding))
	for _, r := range records {
		end += int64(headSize + len(r.Payload))
	}
	gap := -end & (blockAlign - 1)
	records = append(slices.Clip(records), Record{CmdHeartbeat, padding.zeros(int(gap))})
	if end+gap > w.options.SwitchAfter {
		records = append(records, w.switchRecord())
	}
	return records
}

func (w *Writer) switchRecord() Record {
	return Record{CmdSwitch, fields(nil).be64(w.at.file + 1).zeros(blockAlign - headSize - 8)}
}

func (w *Writer) encode(records []Record) []byte {
	w.batch = w.batch[:0]
	for i, r := range records {
		w.batch = r.Append(w.batch, w.Term, w.at.seq+int64(i))
	}
	w.batch = append(w.batch, endBlock...)
	return w.batch
}

func (w *Writer) write(records []Record) error {
	if err := w.put(w.encode(records)); err != nil {
		return err
	}
	for _, r := range records {
		w.tail = append(w.tail, w.at)
		w.at.seq, w.at.offset = w.at.seq+1, w.at.offset+int64(headSize+len(r.Payload))
	}
	if records[len(records)-1].Command != CmdSwitch {
		return nil
	}
	info, err := w.file.Stat()
	if err == nil && info.Size() < w.options.FileSize {
		err = w.file.Truncate(w.options.FileSize)
	}
	w.at.file, w.at.offset = w.at.file+1, 0
	return errors.Join(err, w.Close())
}

// put writes at the current position, over whatever is there.
func (w *Writer) put(data []byte) (err error) {
	if w.file == nil {
		if w.file, err = os.OpenFile(w.Path(w.at.file), os.O_WRONLY|os.O_CREATE, 0o644); err != nil {
			return err
		}
	}
	_, err = w.file.WriteAt(data, w.at.offset)
	return err
}

// WriteEach gives each record its own batch, and returns the last one's seq.
func (w *Writer) WriteEach(records ...Record) (seq int64, err error) {
	for _, r := range records {
		if seq, err = w.Write(r); err != nil {
			break
		}
	}
	return seq, err
}

// Transact writes a transaction, in fragments if it is large, and returns the seq at
// which it commits. Its Time defaults to Now.
func (w *Writer) Transact(e Envelope) (seq int64, err error) {
	e.Time = cmp.Or(e.Time, w.Now)
	if r := e.Record(); len(r.Payload) <= cmp.Or(w.options.FragmentSize, maxEnvelope) {
		return w.Write(r)
	}
	t := Txn{Descriptor: uint32(w.at.seq), Start: e.Time, Server: w.Leader}
	return w.WriteEach(t.Fragments(e, cmp.Or(w.options.FragmentSize, fragmentSize))...)
}

// Freeze opens a new file with a freeze at Now, and returns the seq of its first record.
func (w *Writer) Freeze(z Freeze, s *yaobase.Schema) (seq int64, err error) {
	if err := w.Switch(); err != nil {
		return 0, err
	}
	seq = w.at.seq
	_, err = w.WriteEach(z.Records(w.at.file, w.Now, s, w.options.PartSize)...)
	return seq, err
}

// Switch finishes the current file, unless it has no record yet.
func (w *Writer) Switch() error {
	if w.at.offset == 0 {
		return nil
	}
	return w.write([]Record{w.switchRecord()})
}

// Commit commits all that has been written.
func (w *Writer) Commit() error { return w.CommitBelow(w.at.seq) }

// CommitBelow sets the commit point. Like a server, it empties the file first.
func (w *Writer) CommitBelow(seq int64) error {
	for len(w.tail) > 0 && w.tail[0].seq < seq {
		w.tail = w.tail[1:]
	}
	return os.WriteFile(w.options.CommitPointPath, strconv.AppendInt(nil, seq, 10), 0o644)
}

// Tear writes only the first n bytes of a batch, as a write that is under way or was
// cut off. The writer does not move, so the next write replaces them.
func (w *Writer) Tear(n int, records ...Record) error {
	batch := w.encode(w.padded(records))
	return w.put(batch[:min(n, len(batch))])
}

// Failover goes back to the commit point under a new term. What lies above it, later
// files included, stays on disk until it is overwritten.
func (w *Writer) Failover(term int64) error {
	if term <= w.Term {
		return fmt.Errorf("term %d is not above %d", term, w.Term)
	}
	if w.Term, w.heartbeat = term, 0; len(w.tail) > 0 {
		w.at, w.tail = w.tail[0], nil
	}
	return w.Close()
}

// Recycle finishes the current file and makes the oldest file the next one, with its
// old records behind an end block. The oldest file must be committed.
func (w *Writer) Recycle() error {
	if w.oldest == w.at.file || len(w.tail) > 0 && w.tail[0].file == w.oldest {
		return fmt.Errorf("file %d is still in use", w.oldest)
	}
	if err := errors.Join(w.Switch(), w.Close()); err != nil {
		return err
	}
	spare := w.Path(w.oldest) + ".tmp"
	if err := os.Rename(w.Path(w.oldest), spare); err != nil {
		return err
	}
	w.oldest++
	file, err := os.OpenFile(spare, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(endBlock)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	return os.Rename(spare, w.Path(w.at.file))
}
