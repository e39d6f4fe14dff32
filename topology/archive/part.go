package archive

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/store"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

// A part is the magic, the index's length, the index, and the sections.
const (
	partMagic     = "TMKPART\n"
	partHeaderLen = len(partMagic) + 4
)

// Part is the index of one flush of one partition.
type Part struct {
	Partition int          `json:"partition"`
	Number    int64        `json:"number"`
	State     stream.State `json:"state"`
	// High is the newest transaction or watermark in this part or any before.
	High schemas.Mark `json:"high"`
	// Sealed ends a run of parts that are rolled together.
	Sealed bool `json:"sealed,omitempty"`
	// Unsealed counts the bytes of sections since the last sealed part.
	Unsealed int64 `json:"unsealed"`
	// Stopped means that the archiver shut down after this part.
	Stopped bool `json:"stopped,omitempty"`
	// Rolled is the newest roll that the archiver knew of. Gaps has every gap
	// since then, so that windows are known without reading each part.
	Rolled   int64     `json:"rolled"`
	Gaps     []Gap     `json:"gaps,omitempty"`
	Sections []Section `json:"sections,omitempty"`
}

// Span says which stretch of a tenant's history an object or a section holds.
type Span struct {
	Start     schemas.Cursor `json:"start"`
	End       schemas.Cursor `json:"end"`
	FirstTime schemas.Time   `json:"first_time"`
	LastTime  schemas.Time   `json:"last_time"`
	Records   int64          `json:"records"`
	RawLength int64          `json:"raw_length"`
	// Events means that it holds a catalog change, a gap or a shared truncation, and
	// Samples a sample. Both are read apart from the rows.
	Events  bool `json:"events,omitempty"`
	Samples bool `json:"samples,omitempty"`
}

func spanOf(tenant string, t *schemas.Transaction, length int) Span {
	s := Span{Start: t.Start(), End: t.End(), FirstTime: t.Time, LastTime: t.Time, Records: 1, RawLength: int64(length)}
	for i := range t.Changes {
		switch t.Changes[i].Op {
		case schemas.OpCatalog, schemas.OpGap:
			s.Events = true
		case schemas.OpTruncate:
			s.Events = s.Events || stream.IsShared(tenant)
		case schemas.OpSample:
			s.Samples = true
		}
	}
	return s
}

func (s *Span) extend(next Span) {
	if s.Records == 0 {
		s.Start, s.FirstTime = next.Start, next.FirstTime
	}
	s.End, s.LastTime = next.End, next.LastTime
	s.Records += next.Records
	s.RawLength += next.RawLength
	s.Events, s.Samples = s.Events || next.Events, s.Samples || next.Samples
}

// Section is one tenant's blocks in a part.
type Section struct {
	Tenant string `json:"tenant"`
	// Offset counts from the end of the index.
	Offset int64  `json:"offset"`
	Length int64  `json:"length"`
	SHA256 string `json:"sha256"`
	Span

	key  string
	base int64
}

// PartBuilder gathers the transactions of the next part. The zero value is empty.
type PartBuilder struct {
	tenants map[string]*sectionBuilder
	size    int
}

// sectionOverhead is about what a section takes in an index. A roll holds the
// indexes of all its parts, so they count towards the size that seals a run.
const sectionOverhead = 320

type sectionBuilder struct {
	Span
	closed []byte
	open   schemas.Block
}

// Add appends to a tenant's section.
func (p *PartBuilder) Add(tenant string, t *schemas.Transaction) {
	s := p.tenants[tenant]
	if s == nil {
		if p.tenants == nil {
			p.tenants = map[string]*sectionBuilder{}
		}
		s = &sectionBuilder{}
		p.tenants[tenant] = s
		p.size += sectionOverhead
	}
	open, closed := len(s.open.Data), len(s.closed)
	s.open.Append(t)
	s.extend(spanOf(tenant, t, len(s.open.Data)-open))
	if len(s.open.Data) >= blockSize {
		s.closeBlock()
	}
	p.size += len(s.open.Data) - open + len(s.closed) - closed
}

func (s *sectionBuilder) closeBlock() {
	if s.open.Count > 0 {
		s.closed = appendBlock(s.closed, &s.open)
		s.open = schemas.Block{}
	}
}

// Size is the memory that the builder holds.
func (p *PartBuilder) Size() int { return p.size }

// WritePart commits a part, filling in its sections. It fails with
// store.ErrExists if another archiver has written that number.
func (a *Archive) WritePart(ctx context.Context, partition int, part *Part, from *PartBuilder) error {
	part.Partition, part.Sections = partition, nil
	var offset int64
	for _, tenant := range slices.Sorted(maps.Keys(from.tenants)) {
		s := from.tenants[tenant]
		s.closeBlock()
		length := int64(len(s.closed))
		part.Sections = append(part.Sections, Section{Tenant: tenant, Offset: offset, Length: length, SHA256: hashOf(s.closed), Span: s.Span})
		offset += length
	}
	index, err := encodeDocument(part)
	if err != nil {
		return err
	}
	return a.store.Create(ctx, a.parts(partition).key(part.Number), func(w io.Writer) error {
		_, err := w.Write(append(binary.BigEndian.AppendUint32([]byte(partMagic), uint32(len(index))), index...))
		for _, s := range part.Sections {
			if err == nil {
				_, err = w.Write(from.tenants[s.Tenant].closed)
			}
		}
		return err
	})
}

func (a *Archive) readPart(ctx context.Context, partition int, number int64) (*Part, error) {
	key := a.parts(partition).key(number)
	r, err := a.store.Open(ctx, key, 0, -1)
	if err != nil {
		return nil, missingIsDamage(key, err)
	}
	defer r.Close()
	part, err := readPartIndex(key, r)
	if err == nil && (part.Partition != partition || part.Number != number) {
		err = misplaced(key)
	}
	return part, err
}

// readPartIndex leaves r at the first section.
func readPartIndex(key string, r io.Reader) (*Part, error) {
	header, err := io.ReadAll(io.LimitReader(r, int64(partHeaderLen)))
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", key, err)
	}
	if len(header) < partHeaderLen || !bytes.HasPrefix(header, []byte(partMagic)) {
		return nil, damaged(key, "it does not start as a part does")
	}
	index, err := io.ReadAll(io.LimitReader(r, int64(binary.BigEndian.Uint32(header[len(partMagic):]))))
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", key, err)
	}
	var part Part
	if err := decodeDocument(key, index, &part); err != nil {
		return nil, err
	}
	for i := range part.Sections {
		part.Sections[i].key, part.Sections[i].base = key, int64(partHeaderLen+len(index))
	}
	return &part, nil
}

// readSection checks a section whole before it calls visit with each block.
func (a *Archive) readSection(ctx context.Context, s Section, visit func(schemas.Block) error) error {
	data, err := store.GetRange(ctx, a.store, s.key, s.base+s.Offset, s.Length)
	if err != nil {
		return missingIsDamage(s.key, err)
	}
	return s.eachBlock(data, visit)
}

func (s *Section) eachBlock(data []byte, visit func(schemas.Block) error) error {
	if hashOf(data) != s.SHA256 {
		return damaged(s.key, fmt.Sprintf("the section of tenant %q does not have the SHA-256 it was written with", s.Tenant))
	}
	for r := bufio.NewReader(bytes.NewReader(data)); ; {
		b, err := readBlock(r)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return badBlockIsDamage(s.key, err)
		}
		if err := visit(b); err != nil {
			return err
		}
	}
}
